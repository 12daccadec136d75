"""The devices, channels and attributes of an AD936x radio, and the XML that describes them."""

from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, SubElement, tostring

PHY, DAC, ADC = "iio:device0", "iio:device1", "iio:device2"
NAMES = {PHY: "ad9361-phy", DAC: "cf-ad9361-dds-core-lpc", ADC: "cf-ad9361-lpc"}

# libiio validates the description against the grammar that comes with it.
_CHILDREN = {
    "context": "(context-attribute | device)*",
    "device": "(channel | attribute | debug-attribute)*",
    "channel": "(scan-element?, attribute*)",
}
_PROPERTIES = {
    "context": "name description",
    "context-attribute": "name value",
    "device": "id name",
    "channel": "id type name",
    "scan-element": "index format",
    "attribute": "name filename",
    "debug-attribute": "name",
}

DEVICE_ATTRIBUTES = {PHY: {"filter_fir_config": "FIR Rx: 0,0 Tx: 0,0", "tx_path_rates": ""}}
DEBUG_ATTRIBUTES = {
    PHY: {"loopback": "0"},
    DAC: {"direct_reg_access": "0x0"},
    ADC: {"direct_reg_access": "0x0"},
}


@dataclass
class Channel:
    """`own` and `shared` map attributes to first values. Like channels have one `shared` file."""

    device: str
    id: str
    output: bool
    own: dict[str, str] = field(default_factory=dict)
    shared: dict[str, str] = field(default_factory=dict)
    name: str = ""
    sample_format: str = ""

    def filename(self, attribute: str) -> str:
        own = "_".join(filter(None, (self.id, self.name)))
        stem = own if attribute in self.own else self.id.rstrip("0123456789")
        return f"{'out' if self.output else 'in'}_{stem}_{attribute}"


def channels(antennas: int) -> list[Channel]:
    oscillator = {
        "frequency": "2400000000",
        "frequency_available": "[325000000 1 3800000000]",
        "powerdown": "0",
    }
    rate = {"sampling_frequency": "30720000"}
    both = {**rate, "rf_bandwidth": "18000000"}
    tracking = dict.fromkeys(
        (f"{fault}_tracking_en" for fault in ("quadrature", "rf_dc_offset", "bb_dc_offset")), "1"
    )
    core = {**rate, "sampling_frequency_available": ""}
    found = [
        Channel(PHY, "altvoltage0", True, oscillator, name="RX_LO"),
        Channel(PHY, "altvoltage1", True, oscillator, name="TX_LO"),
        Channel(PHY, "out", False, {"voltage_filter_fir_en": "0"}),
    ]
    for n in range(antennas):
        receiver = {"hardwaregain": "71", "gain_control_mode": "slow_attack"}
        found.append(Channel(PHY, f"voltage{n}", False, receiver, {**both, **tracking}))
        found.append(Channel(PHY, f"voltage{n}", True, {"hardwaregain": "-10"}, both))
    for n in range(2 * antennas):
        found.append(Channel(DAC, f"voltage{n}", True, {}, core, sample_format="le:S16/16>>0"))
        found.append(Channel(ADC, f"voltage{n}", False, {}, core, sample_format="le:S12/16>>0"))
    found += [Channel(DAC, f"altvoltage{n}", True, {"raw": "1"}) for n in range(4 * antennas)]
    return found


def context_xml(all_channels: list[Channel]) -> str:
    context = Element("context", name="network", description="stand-in for a Pluto")
    SubElement(context, "context-attribute", name="hw_model", value="PlutoSDR stand-in")
    for device_id, name in NAMES.items():
        device = SubElement(context, "device", id=device_id, name=name)
        for channel in all_channels:
            if channel.device == device_id:
                _describe(channel, device)
        for attribute in DEVICE_ATTRIBUTES.get(device_id, ()):
            SubElement(device, "attribute", name=attribute)
        for attribute in DEBUG_ATTRIBUTES[device_id]:
            SubElement(device, "debug-attribute", name=attribute)
    grammar = "".join(
        f"<!ELEMENT {tag} {_CHILDREN.get(tag, 'EMPTY')}>"
        + "".join(f"<!ATTLIST {tag} {name} CDATA #IMPLIED>" for name in names.split())
        for tag, names in _PROPERTIES.items()
    )
    return f'<?xml version="1.0"?><!DOCTYPE context [{grammar}]>{tostring(context, "unicode")}'


def _describe(channel: Channel, device: Element) -> None:
    direction = "output" if channel.output else "input"
    element = SubElement(device, "channel", id=channel.id, type=direction)
    if channel.name:
        element.set("name", channel.name)
    if channel.sample_format:
        index = channel.id.removeprefix("voltage")
        SubElement(element, "scan-element", index=index, format=channel.sample_format)
    for attribute in (*channel.own, *channel.shared):
        SubElement(element, "attribute", name=attribute, filename=channel.filename(attribute))
