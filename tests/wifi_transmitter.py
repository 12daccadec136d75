"""A Wi-Fi transmitter for the tests, written from the standard bit by bit.

It shares no table with the receiver, and real frames check it in standards/test_wifi_bits.py.
"""

import struct
import zlib

import numpy as np

# Bits of a cell, the code's rate, and for 802.11a the four bits that name them.
LEGACY = {
    6: (1, "1/2", "1101"),
    9: (1, "3/4", "1111"),
    12: (2, "1/2", "0101"),
    18: (2, "3/4", "0111"),
    24: (4, "1/2", "1001"),
    36: (4, "3/4", "1011"),
    48: (6, "2/3", "0001"),
    54: (6, "3/4", "0011"),
}
MCS = list(zip([1, 2, 2, 4, 4, 6, 6, 6], ["1/2", "1/2", "3/4", "1/2", "3/4", "2/3", "3/4", "5/6"]))
KEPT = {"1/2": ("1", "1"), "2/3": ("11", "10"), "3/4": ("110", "101"), "5/6": ("11010", "10101")}
LEVELS = {1: [-1, 1], 2: [-3, -1, 3, 1], 3: [-7, -5, -1, -3, 7, 5, 1, 3]}
PILOTS = [-21, -7, 7, 21]
LONG = [1, 1, -1, -1, 1, 1, -1, 1, -1, 1, 1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1, 1, 1, 1, 0]
LONG += [1, -1, -1, 1, 1, -1, 1, -1, 1, -1, -1, -1, -1, -1, 1, 1, -1, -1, 1, -1, 1, -1, 1, 1, 1, 1]
SHORT = np.kron([1, -1, 1, -1, -1, 1, 0, -1, -1, 1, 1, 1, 1], [1 + 1j, 0, 0, 0])[:-3]


def scrambler(state, count):
    bits = []
    for _ in range(count):
        bits.append((state >> 6 ^ state >> 3) & 1)
        state = (state << 1 | bits[-1]) & 127
    return np.array(bits)


POLARITY = 1 - 2 * scrambler(127, 127)


def field(value, count):
    return [value >> place & 1 for place in range(count)]


def crc_8(bits):
    register = [1] * 8
    for bit in bits:
        back = bit ^ register[7]
        register = [back, register[0] ^ back, register[1] ^ back, *register[2:7]]
    return [1 - bit for bit in register[::-1]]


def coded(bits, code_rate):
    taps = [1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1]
    pairs = np.stack([np.convolve(bits, one)[: len(bits)] % 2 for one in taps], axis=1)
    kept = [np.resize([bit == "1" for bit in row], len(bits)) for row in KEPT[code_rate]]
    return pairs[np.stack(kept, axis=1)]


def mapped(bits, cell_bits, carriers):
    """Return the (blocks, carriers) data cells of coded bits."""
    count, half, columns = carriers * cell_bits, max(cell_bits // 2, 1), {48: 16, 52: 13}[carriers]
    first = bits.reshape(-1, count // columns, columns).transpose(0, 2, 1).reshape(-1, count)
    second, i = np.empty_like(first), np.arange(count)
    second[:, half * (i // half) + (i + count - columns * i // count) % half] = first
    labels = second.reshape(len(first), carriers, -1, half) @ 2 ** np.arange(half)[::-1]
    axes = np.array(LEVELS[half])[labels]
    if cell_bits == 1:
        return axes[..., 0] + 0j
    return (axes[..., 0] + 1j * axes[..., 1]) / np.sqrt({2: 2, 4: 10, 6: 42}[cell_bits])


def body(cells):
    """Return 64 samples of unit power for cells on either side of carrier 0."""
    bins = np.zeros(64, complex)
    bins[np.arange(len(cells)) - len(cells) // 2] = cells
    return np.fft.ifft(bins) * 64 / np.sqrt(24 if len(cells) == 49 else len(cells) - 1)


def prefixed(samples, guard, length=64):
    return samples[np.arange(-guard, length) % 64]


def data_blocks(cells, number, guard=16):
    edge, blocks = 26 if cells.shape[1] == 48 else 28, []
    data = [k + edge for k in range(-edge, edge + 1) if k and k not in PILOTS]
    for index, row in enumerate(cells):
        carriers, signs = (
            np.zeros(2 * edge + 1, complex),
            np.roll([1, 1, 1, -1], -index * (edge > 26)),
        )
        carriers[data], carriers[np.add(PILOTS, edge)] = (
            row,
            signs * POLARITY[(number + index) % 127],
        )
        blocks.append(prefixed(body(carriers), guard))
    return blocks


def payload_cells(payload, cell_bits, code_rate, carriers, seed):
    top, bottom = map(int, code_rate.split("/"))
    bits = np.r_[[0] * 16, np.unpackbits(np.frombuffer(payload, np.uint8), bitorder="little")]
    tail, block = len(bits), carriers * cell_bits * top // bottom
    bits = np.r_[bits, np.zeros(6 + -(tail + 6) % block, int)]
    bits ^= np.resize(scrambler(seed, 127), len(bits))
    bits[tail : tail + 6] = 0
    return mapped(coded(bits, code_rate), cell_bits, carriers)


def opening(megabits, length):
    bits = [*map(int, LEGACY[megabits][2]), 0, *field(length, 12)]
    signal = mapped(coded([*bits, sum(bits) % 2, *[0] * 6], "1/2"), 1, 48)
    return [prefixed(body(SHORT), 0, 160), prefixed(body(LONG), 32, 128), *data_blocks(signal, 0)]


def legacy(payload, megabits, seed=93):
    cells = payload_cells(payload, *LEGACY[megabits][:2], 48, seed)
    return np.concatenate([*opening(megabits, len(payload)), *data_blocks(cells, 1)])


def high_throughput(payload, mcs, short_guard=False, aggregated=False, ldpc=False, seed=93):
    data = data_blocks(payload_cells(payload, *MCS[mcs], 52, seed), 3, 8 if short_guard else 16)
    bits = [*field(mcs, 7), 0, *field(len(payload), 16), 1, 1, 1, aggregated, 0, 0, ldpc]
    bits = [*map(int, bits), int(short_guard), 0, 0]
    signal = 1j * mapped(coded([*bits, *crc_8(bits), *[0] * 6], "1/2"), 1, 48)
    training = [prefixed(body(SHORT), 16), prefixed(body([1, 1, *LONG, -1, -1]), 16)]
    length = 3 * (4 + -(-sum(map(len, data)) // 80)) - 3
    return np.concatenate([*opening(6, max(length, 14)), *data_blocks(signal, 1), *training, *data])


def with_check(frame):
    return frame + struct.pack("<I", zlib.crc32(frame))


def data_frame(rng, length):
    """Return a frame of so many bytes: an acknowledgement at 14, and from 28 on one with data."""
    head = b"\xd4\0\0\0" if length == 14 else b"\x08\x40\0\0"
    return with_check(head + rng.bytes(length - 8))


def aggregate(frames):
    parts = []
    for frame in frames:
        bits = [0] * 4 + field(len(frame), 12)
        delimiter = np.packbits(bits + crc_8(bits), bitorder="little").tobytes() + b"N"
        parts.append(delimiter + frame + bytes(-len(frame) % 4))
    return b"".join(parts)


def every_rate(rng, length):
    """Yield a frame and its samples at each rate."""
    for megabits in LEGACY:
        frame = data_frame(rng, length)
        yield frame, legacy(frame, megabits, int(rng.integers(1, 128)))
    for mcs, short_guard in np.ndindex(8, 2):
        frame = data_frame(rng, length)
        yield frame, high_throughput(frame, mcs, short_guard, seed=int(rng.integers(1, 128)))


def on_air(bursts, rng, snr_db, taps=(1,), cfo=0.0, gap=320):
    """Return bursts one after another, through a channel, in noise. `cfo` is in spacings."""
    parts = [np.r_[np.zeros(gap + rng.integers(80)), burst] for burst in bursts]
    samples = np.convolve(np.concatenate([*parts, np.zeros(gap)]), taps) / np.linalg.norm(taps)
    noise = rng.standard_normal((len(samples), 2)).view(complex)[:, 0] * np.sqrt(0.5)
    samples = samples * np.exp(2j * np.pi * cfo / 64 * np.arange(len(samples)))
    return (samples + noise * 10 ** (-snr_db / 20)).astype(np.complex64)
