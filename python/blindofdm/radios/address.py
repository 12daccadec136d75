"""A radio's address. libiio searches for a radio when a URI lacks one, so none may lack it."""

import re

from ..errors import InputError

_PREFIX = "pluto:"
IIOD_PORT = 30431
_EXAMPLES = "ip:HOST, ip:HOST:PORT or usb:BUS.DEVICE.INTERFACE"

_NETWORK = re.compile(
    r"ip:(?:(?P<name>\w[\w.-]*)|\[(?P<bracketed>[\w:.%-]+)\](?=:))(?::(?P<port>[1-9]\d{0,4}))?"
    r"|ip:(?P<ipv6>(?=.*[0-9a-fA-F])(?:[0-9a-fA-F]{0,4}:){2,7}[0-9a-fA-F.]*(?:%[\w.-]+)?)",
    re.ASCII,
)
_ATTACHED = re.compile(r"usb:\d+\.\d+(?:\.\d+)?|local:", re.ASCII)


def is_radio(name: str) -> bool:
    """Tell whether `name`, given in place of a recording, means a radio."""
    return name.lower().startswith(_PREFIX)


def network_address(uri: str) -> tuple[str, int] | None:
    """Return the host and port of an `ip:` URI, and None for any other."""
    match = _NETWORK.fullmatch(uri)
    if match is None or int(match["port"] or 0) > 65535:
        return None
    return match["name"] or match["bracketed"] or match["ipv6"], int(match["port"] or IIOD_PORT)


def has_own_port(uri: str) -> bool:
    match = _NETWORK.fullmatch(uri)
    return bool(match and match["port"])


def explicit_uri(name: str) -> str:
    """Return the libiio URI in `pluto:URI` or `URI`, if it names exactly one radio."""
    given = (name[len(_PREFIX) :] if is_radio(name) else name).strip()
    scheme, colon, rest = given.partition(":")
    uri = scheme.lower() + colon + rest
    if network_address(uri) or _ATTACHED.fullmatch(uri):
        return uri
    fault = f"{given!r} is not a radio's URI" if given else "the radio's URI is missing"
    prefix = "pluto: and then " if is_radio(name) else ""
    raise InputError(f"{fault}; give {prefix}{_EXAMPLES} (no radio is searched for)")


def soapy_driver(device: str) -> str:
    """Return the driver that a SoapySDR device string names. Without one, it tries them all."""
    pairs = (item.partition("=") for item in device.split(","))
    keys = {key.strip(): value.strip() for key, _, value in pairs}
    if not keys.get("driver"):
        raise InputError(
            "the device string must name a driver, as in driver=rtlsdr,serial=1 "
            "(without one, SoapySDR would search with every driver)"
        )
    if keys["driver"] == "plutosdr":
        try:
            explicit_uri(keys.get("uri", ""))
        except InputError:
            raise InputError(
                f"driver=plutosdr needs uri= and then {_EXAMPLES} "
                "(without it, the driver would search and take any radio)"
            ) from None
    return keys["driver"]
