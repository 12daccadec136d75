"""The cells of link format 3, against docs/link-format.md, and their reading."""

import hashlib
import math
import zlib
from pathlib import Path

import numpy as np
import pytest
from scipy import special

import blindofdm as bo
from blindofdm import recordings
from blindofdm.packets import mapping
from blindofdm.packets.announcement import announcer
from blindofdm.packets.frame import frame_of
from blindofdm.packets.ldpc.code import LdpcCode
from blindofdm.packets.ldpc.decoder import UNITS_PER_NAT
from blindofdm.packets.modes import MODES, find_mode
from blindofdm.waveform.framing import precode
from link_trials import noise

preset = bo.Waveform.preset
WAVEFORMS = [preset("default"), preset("sc"), preset("mimo-cp"), preset("zp", transmitters=3)]


def random(name, count):
    return np.array(list(hashlib.shake_128(f"blindofdm {name}".encode()).digest(count)))


def specified_header(waveform, mode, length):
    """The manual's text as code, with nothing from the package but the mode's table."""
    fields = length << 4 | mode.number
    check = zlib.crc32(fields.to_bytes(3, "big")) % 4096
    word, streams, spread = fields << 12 | check, waveform.transmitters, waveform.precoder == "sc"
    count = len(waveform.used_carriers if spread else waveform.data_carriers)
    n = random("announcement points", check + streams * count)[check:].reshape(streams, -1) % 8
    p = {"bpsk": 1, "qpsk": 1 + 1j, "16qam": 3 + 1j, "64qam": 7 + 1j}[mode.modulation]
    points = np.where(n < 4, p * 1j**n, np.conj(p * 1j**n)) if p != 1 else (-1.0) ** n
    points, key = points * waveform.constellation.step / 2, random("announcement", 4000)
    if spread:
        bits = int(math.log2(count))
        digits = [word >> shift & 2**bits - 1 for shift in range(0, 32, bits)]
        sizes = [
            1 + len(digits) * math.ceil(steps / (len(digits) * count))
            for steps in (mode.header_steps * (2.5 if p == 1 else 1.25), 3000)
        ]
        blocks = [points]
        for b in range(1, sizes[0]):
            turn = (b - 1) % len(digits)
            blocks.append(np.roll(blocks[-1], digits[turn] + key[sizes[1] + turn], axis=1))
        signs = (-1) ** np.cumsum(key[: sizes[0]] % 2)
        return (np.array(blocks) * signs[:, None, None])[..., waveform.data_positions]
    message = [int(bit) for bit in f"{word:032b}"] + [0] * 6
    taps = [[int(bit) for bit in f"{octal:07b}"] for octal in (0o133, 0o171)]
    coded = np.array([np.convolve(message, one)[:38] % 2 for one in taps]).T.ravel()
    m, section = 2 ** math.ceil(math.log2(streams)), 1 + math.ceil(76 / count)
    size = 1 + math.ceil(mode.header_steps / count)
    size = size if m == 1 else math.ceil(size / (m * section)) * m * section
    b, k, c = np.ogrid[:size, :streams, :count]
    ones = np.cumsum(key[b * count + c] % 2 ^ coded[7 * ((b - 1) * count + c) % 76] * (b > 0), 0)
    common = np.vectorize(int.bit_count)((k & b // section % m).astype(object))
    return points * (-1.0) ** (ones + common)


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize(
    ("name", "length"), [("bpsk-1/4", 500), ("qpsk-1/2", 0), ("16qam-2/3", 96), ("64qam-5/6", 3100)]
)
def test_a_frame_is_as_the_manual_says(waveform, name, length):
    mode, packet = MODES[name], np.random.default_rng(0).integers(0, 256, length + 12, np.uint8)
    frame = frame_of(waveform, mode, length)
    cells, points = frame.encode(packet), frame.waveform.constellation
    header, data = (
        specified_header(frame.waveform, mode, length),
        cells[..., waveform.data_positions],
    )
    np.testing.assert_allclose(data[: len(header)], header, atol=1e-6)

    coded = math.ceil(8 * len(packet) / (mode.rate * points.bits_per_symbol * data[0].size))
    assert len(cells) == max(len(header) + coded, 8, math.ceil(max(mode.header_steps, 128) / 16))
    payload = data[len(header) :].ravel()
    words = LdpcCode(len(packet), len(payload), points.bits_per_symbol).encode(packet)
    planes = words.reshape(len(words), points.bits_per_axis, points.axes, -1)
    bits = planes.transpose(0, 3, 2, 1).reshape(-1, points.bits_per_symbol)
    sent = points.points[bits @ (1 << np.arange(points.bits_per_symbol))[::-1]]
    spare = sent[-planes.shape[-1] :][: len(payload) - len(sent)]
    np.testing.assert_allclose(payload, np.append(sent, spare), atol=1e-6)

    pilots = cells[..., waveform.pilot_positions].ravel()
    pattern = 2 * (random("frame pilots", 256 * len(pilots) // len(cells)) % 2) - 1
    np.testing.assert_array_equal(pilots, np.resize(pattern, len(pilots)))


def test_the_manual_has_the_modes_and_lengths():
    page = (Path(__file__).parents[2] / "docs" / "link-format.md").read_text()
    assert all(f"| {m.number} | `{m.name}` | {m.header_steps:,} |" in page for m in MODES.values())
    lengths = [
        80 * frame_of(preset("default"), MODES["qpsk-1/2"], n).blocks for n in (1, 96, 500, 1500)
    ]
    assert "last {:,}, {:,}, {:,} and {:,} samples".format(*lengths) in page


@pytest.mark.parametrize(
    ("name", "size", "least"),
    [
        ("bpsk-1/4", 500, 0.14),
        ("qpsk-1/2", 500, 0.57),
        ("qpsk-3/4", 500, 0.85),
        ("64qam-5/6", 1500, 2.8),
    ],
)
def test_the_rate_on_the_air(name, size, least):
    link = bo.Link(packet_size=size, mode=name)
    rate = 8 * 10 * size / bo.Transmitter(link).send(bytes(10 * size)).shape[1]
    assert least <= rate == pytest.approx(link.bits_per_sample, rel=2e-3)


def test_no_cell_of_a_header_is_known_beforehand():
    headers = [frame_of(preset("default"), MODES["qpsk-1/2"], n).header for n in range(400)]
    assert np.abs(np.mean(headers, axis=0))[..., preset("default").data_positions].max() < 0.25


@pytest.mark.parametrize("waveform", WAVEFORMS[:3])
@pytest.mark.parametrize("mode", MODES.values(), ids=list(MODES))
def test_a_header_is_read_through_any_channel_where_its_packet_begins_to_fail(waveform, mode):
    rng, headers, heard = np.random.default_rng(mode.number), announcer(waveform), 0
    snr = 10 ** (mode.least_snr_db / 10) * 64 / 52  # on a carrier
    for length in rng.integers(0, 65536, 20).tolist():
        sent = precode(frame_of(waveform, mode, length).header, waveform)
        # Each carrier has a phase of its own, and they all rotate from block to block.
        response = np.exp(2j * np.pi * rng.random((waveform.transmitters, *sent.shape[1:])))
        spectra = np.einsum("jkd,bkd->bjd", response, np.pad(sent, ((3, 2), (0, 0), (0, 0))))
        spectra *= np.exp(1j * rng.uniform(-3, 3) * np.arange(len(spectra)))[:, None, None]
        found = headers.find(spectra + noise(rng, *spectra.shape) / np.sqrt(snr), len(spectra))
        heard += found == (3, mode, length)
    assert heard >= 18


@pytest.mark.parametrize("waveform", WAVEFORMS[:2])
def test_noise_and_data_hold_no_header(waveform):
    rng, shape = np.random.default_rng(0), (5000, 1, len(waveform.used_carriers))
    for cells in noise(rng, *shape), rng.choice(waveform.constellation.points, shape):
        assert announcer(waveform).find(cells, len(cells)) is None


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam", "64qam"])
def test_beliefs_and_expected_cells_against_sums_over_the_points(modulation):
    waveform, rng = bo.Waveform(modulation=modulation), np.random.default_rng(3)
    points, shape = waveform.constellation, mapping.shape_of(waveform)
    cells, sinr = noise(rng, 2, 1, 64).astype("c8"), rng.uniform(0.5, 6, (2, 1, 64)).astype("f4")
    beliefs = np.empty((1, 128 * points.bits_per_symbol), np.int8)
    mapping.demap(cells, sinr, 0.8, 20.0, *shape, beliefs)
    order = np.arange(points.bits_per_symbol).reshape(points.axes, -1).T.ravel()
    ones = (np.arange(len(points.points)) >> points.bits_per_symbol - 1 - order[:, None]) % 2 == 1
    costs = 0.8 * sinr.reshape(-1, 1) * np.abs(cells.reshape(-1, 1) - points.points) ** 2
    nats = np.array([costs[:, bit].min(axis=1) - costs[:, ~bit].min(axis=1) for bit in ones])
    np.testing.assert_allclose(beliefs[0], nats.clip(-20, 20).ravel() * UNITS_PER_NAT, atol=0.51)

    means, variances = np.empty_like(cells), np.empty_like(sinr)
    mapping.map_beliefs(beliefs, True, *shape, means, variances)
    of_one = special.expit(-beliefs.reshape(len(ones), -1, 1).astype(float) / UNITS_PER_NAT)
    chances = np.where(ones[:, None], of_one, 1 - of_one).prod(axis=0)
    np.testing.assert_allclose(means.ravel(), mean := chances @ points.points, atol=1e-5)
    spread = chances @ np.abs(points.points) ** 2 - np.abs(mean) ** 2
    np.testing.assert_allclose(variances.ravel(), spread, atol=1e-5)


@pytest.mark.parametrize("spelled", ["16qam-3/4", " 16-QAM 3/4", "16QAM_3/4"])
def test_a_mode_may_be_spelled_freely(spelled):
    assert find_mode(spelled).name == bo.Link(mode=spelled).mode == "16qam-3/4"


def test_wrong_settings_are_named():
    with pytest.raises(bo.InputError, match="mode must be one of bpsk-1/4"):
        bo.Link(mode="8psk-1/2")
    with pytest.raises(bo.InputError, match="leave out fec"):
        bo.Link(fec="3/4", mode="qpsk-1/2")
    with pytest.raises(bo.InputError, match="a sender must choose"):
        bo.Transmitter(bo.Link(mode="auto"))
    with pytest.raises(bo.InputError, match="only link format 3"):
        bo.Transmitter().mode = "qpsk-1/2"


STORED = {
    "default": [(mode, b"link format 3, " + mode.encode()) for mode in MODES],
    "zp": [("qpsk-1/2", b""), ("64qam-5/6", bytes(range(256)) * 5)],
    "sc": [("bpsk-1/2", b"3"), ("16qam-3/4", b"link format 3" * 8)],
    "mimo-cp": [("qpsk-3/4", b"link format 3" * 8), ("64qam-2/3", bytes(range(256)))],
}


def sent_as_stored(name):
    sender, parts = (
        bo.Transmitter(bo.Link(preset(name), packet_size=1500, mode="qpsk-1/2"), 3, shaped=False),
        [],
    )
    for sender.mode, message in STORED[name]:  # noqa: B020 - the loop sets the mode
        parts.append(sender.send(message))
    return np.hstack(parts)


@pytest.mark.parametrize("name", STORED)
def test_a_format_3_recording_opens_whole_and_is_still_made(name):
    path = Path(__file__).parents[1] / "data" / f"format3_{name}.cs8"
    samples = recordings.read(path, antennas=preset(name).transmitters).samples
    receiver = bo.Receiver(bo.Link(preset(name), mode="auto"), len(samples))
    packets = receiver.push(samples) + receiver.finish()
    assert [(packet.mode, packet.payload) for packet in packets] == STORED[name]
    np.testing.assert_allclose(sent_as_stored(name), samples, atol=0.012)
