"""Signals that tempt a blind receiver, and whether its bursts are as right as they claim."""

from dataclasses import replace

import numpy as np
from scipy import signal as dsp
from scipy.special import erfc

from analysis.signals import OTHER_SIGNALS, band, noise, other_signal, qam, turning
from blindofdm.bursts import CELL_KINDS
from bursts import transmissions as sent
from bursts.transmissions import Sent, echoed, framed, received

QAMS = ["bpsk", "qpsk", "16qam", "64qam"]
# Each constellation's mean number of nearest neighbours, and their squared distance.
NEIGHBOURS = {"bpsk": (1, 4), "qpsk": (2, 2), "8psk": (2, 2 - 2**0.5), "16qam": (3, 0.4)}
NEIGHBOURS |= {"64qam": (3.5, 4 / 42), "256qam": (3.75, 4 / 170)}


def psk(rng, order, *shape):
    return np.exp(2j * np.pi * rng.integers(order, size=shape) / order)


def apsk(rng, *shape):
    """DVB-S2's 4 + 12 points."""
    points = np.r_[np.exp(0.5j * np.pi * np.arange(0.5, 4)), 2.85 * turning(1 / 12, 12) * 1j**0.5]
    return rng.choice(points / np.sqrt(np.mean(np.abs(points) ** 2)), shape)


def cross(rng, *shape):
    """32-QAM."""
    points = (np.arange(-5, 6, 2) + 1j * np.arange(-5, 6, 2)[:, None]).ravel()
    return rng.choice(points[np.abs(points) < 7] / np.sqrt(20), shape)


def any_framing(rng, cells, carriers=band, guards=(4, 8, 16)):
    """Return `cells(rng, blocks, carriers)` in a numerology and a length that are drawn."""
    size = int(rng.choice([64, 128, 256]))
    used = carriers(int(size * rng.uniform(0.25, 0.42)))
    grid = cells(rng, int(rng.integers(20, 120)), len(used))
    return framed(grid, size, used, [size // rng.choice(guards)])


def any_qam(names=QAMS):
    return lambda rng, *shape: qam(rng, rng.choice(names), *shape)


def differential(order, step=1):
    return lambda rng, *shape: np.cumprod(step * psk(rng, order, *shape), axis=0)


def clipped(rng, names=("qpsk", "16qam")):
    signal = any_framing(rng, any_qam(names))
    limit = rng.uniform(0.8, 2)
    return replace(signal, samples=signal.samples / np.maximum(1, np.abs(signal.samples) / limit))


def prefix_and_zeros(rng, modulation=None):
    """Two null carriers at the centre, and silence behind each block."""
    carriers, (prefix, zeros) = np.r_[-40:0, 2:42], rng.integers(12, 40, 2)
    signal = framed(qam(rng, modulation or rng.choice(QAMS), 50, 80), 256, carriers, [prefix])
    samples = np.pad(signal.samples.reshape(50, -1), ((0, 0), (0, zeros))).ravel()
    return replace(signal, samples=samples, starts=signal.starts + zeros * np.arange(50))


def half_shifted(rng, edge=6, guards=(10, 9, 9, 9, 9, 9, 9)):
    """NB-IoT: the carriers lie half a spacing up, and each block's phase starts anew."""
    signal = framed(qam(rng, "qpsk", 210, 2 * edge), 128, np.arange(-edge, edge), guards)
    lengths = 128 + np.resize(guards, 210)
    times = np.arange(lengths.sum()) - (signal.starts + lengths - 128).repeat(lengths)
    return replace(signal, samples=signal.samples * np.exp(1j * np.pi * times / 128))


def own_phases(rng):
    """Each of 14 blocks has a phase of its own, as 5G NR's compensation leaves it."""
    signal = any_framing(rng, any_qam(["qpsk", "16qam"]))
    phases = np.resize(np.exp(2j * np.pi * rng.random(14)), len(signal.cells))
    return replace(signal, samples=signal.samples * phases.repeat(signal.size + signal.guard))


def with_images(rng, modulation=None):
    """Each sample is repeated, which leaves images of the band."""
    signal, factor = sent.plain(rng, modulation or rng.choice(QAMS[1:3]), 80), rng.choice([2, 3, 4])
    scaled = {name: getattr(signal, name) * factor for name in ("starts", "size", "guard")}
    return replace(signal, samples=signal.samples.repeat(factor), **scaled)


def audio(rng):
    """A sound card's modem between chirps. Beside its data, carriers repeat in every block."""
    bins, carriers = np.tile(np.r_[0, psk(rng, 360, 255), 0], (60, 1)), np.arange(20, 120)
    bins[:, carriers] = cells = qam(rng, "qpsk", 60, 100)
    body, sweep = np.fft.irfft(bins), dsp.chirp(np.arange(4000), 0.01, 3999, 0.3)
    blocks = np.c_[body[:, -128:], body].ravel()
    played = np.pad(np.r_[sweep, blocks / blocks.std(), sweep], 2000)
    heard = dsp.lfilter(np.r_[1, rng.normal(size=30) * 0.4 * 0.85 ** np.arange(30)], 1, played)
    heard += 0.03 * rng.normal(size=len(heard))
    return Sent(heard.astype(np.float32), cells, carriers, 6000 + 640 * np.arange(60), 512, 128)


def two_streams(rng):
    """Wi-Fi packets whose few data blocks mix two streams, at two antennas."""
    packets = [sent.wifi_packet(rng, "qpsk", rng.integers(3, 12)) for _ in range(6)]
    seconds = [np.r_[np.zeros((5, 52)), qam(rng, "qpsk", len(p.cells) - 5, 52)] for p in packets]
    first, second = (
        sent.joined(parts, [400] * 6)
        for parts in (packets, [framed(grid, 64, band(26), [16]) for grid in seconds])
    )
    samples = np.einsum("jk,kt->jt", noise(rng, 2, 2), [first.samples, second.samples])
    samples = np.pad(samples, ((0, 0), (0, 400)))
    return replace(first, samples=samples + 0.03 * noise(rng, *samples.shape))


def transmit_diversity(rng):
    """Alamouti's code over pairs of carriers, as one antenna hears it. The stronger is right."""
    first = sent.plain(rng, blocks=60)
    pairs = first.cells.reshape(60, -1, 2)[..., ::-1].conj() * [-1, 1]
    second = framed(pairs.reshape(60, -1), 64, band(26), [16]).samples
    return replace(first, samples=first.samples + rng.uniform(0.2, 0.9) * psk(rng, 360, 1) * second)


def not_ofdm(rng):
    samples = other_signal(rng.choice(list(OTHER_SIGNALS)), rng, 6000).samples
    return Sent(samples, np.zeros((2, 2)), np.arange(2), np.arange(2), 1, 1)


def _heard(make, lowest=15, highest=35):
    return lambda rng: received(rng, echoed(rng, make(rng)), rng.uniform(lowest, highest))


def _of(cells, *framing, **snr):
    return _heard(lambda rng: any_framing(rng, cells, *framing), **snr)


def _even(edge):
    return np.arange(-edge, edge)


KINDS = {
    "QAM": _of(any_qam()),
    "QAM in noise": _of(any_qam(), lowest=5, highest=18),
    "8-PSK": _of(lambda rng, *shape: psk(rng, 8, *shape), lowest=20),
    "π/4-DQPSK": _of(differential(4, 1j**0.5)),
    "clipped": _heard(clipped, 25),
    "no null at the centre": _of(any_qam(), _even),
    "band off its centre": _of(any_qam(), lambda edge: np.arange(3 - edge // 2, edge)),
    "half a carrier's shift": _heard(half_shifted),
    "prefix and zeros": _heard(prefix_and_zeros, 22),
    "upsampler's images": _heard(with_images, 22),
    "audio with filler": audio,
    "Wi-Fi": lambda rng: received(rng, sent.wifi(rng, 4), rng.uniform(12, 30)),
    "LTE": _heard(lambda rng: sent.lte(rng, load=rng.random()), 18),
    "bit loading": _heard(lambda rng: sent.bit_loaded(rng, 60), 26),
}
# None of these can be demodulated.
BEYOND_REACH = {
    "own phases": _heard(own_phases),
    "two streams": two_streams,
    "transmit diversity": _heard(transmit_diversity),
    "16-PSK, APSK, 32-QAM": _of(
        lambda rng, *shape: [psk(rng, 16, *shape), apsk(rng, *shape), cross(rng, *shape)][
            rng.integers(3)
        ]
    ),
    "Gaussian cells": _of(noise),
    "not OFDM": not_ofdm,
}
KINDS |= BEYOND_REACH


def cells_of(signal, burst):
    """Return a burst's data cells that are right, are wrong, and may be wrong at 1 dB less SINR.

    It gets one order of its streams, one shift of its carriers and one rotation. A block where none
    was sent is all wrong.
    """
    return max(_stream_cells(signal, burst, stream) for stream in range(burst.grid.shape[1]))


def _stream_cells(signal, burst, stream):
    times = burst.first_sample + np.arange(burst.blocks) * burst.samples / burst.blocks
    rows = np.abs(signal.starts - times[:, None]).argmin(axis=1)
    near = np.abs(signal.starts[rows] - times) < burst.samples / burst.blocks / 3
    grid, data = burst.grid[:, stream], burst.is_data[:, stream]
    middle, best = round(signal.carriers.mean() - burst.carriers.mean()), None
    reach = 12 + abs(len(signal.carriers) - len(burst.carriers)) // 2
    for shift in range(middle - reach, middle + reach + 1):
        true = np.zeros(grid.shape, complex)
        _, mine, theirs = np.intersect1d(
            burst.carriers + shift, signal.carriers, return_indices=True
        )
        true[np.ix_(near, mine)] = signal.cells[np.ix_(rows[near], theirs)]
        match = np.sum(grid * true.conj() * data)
        best = (match, true) if best is None or abs(match) > abs(best[0]) else best
    true = best[1] * np.exp(0.25j * np.pi * np.rint(np.angle(best[0]) * 4 / np.pi))
    scored = data & ((true != 0) | ~near[:, None] | (not true.any()))
    right = scored & (np.abs(np.abs(grid - true) - np.sqrt(burst.errors[:, stream])) < 0.02)
    expected = 0.0
    for name, (neighbours, distance) in NEIGHBOURS.items():
        sinr = (
            burst.sinr[:, stream][scored & (burst.cells[:, stream] == CELL_KINDS.index(name))]
            / 10**0.1
        )
        expected += np.minimum(neighbours / 2 * erfc(np.sqrt(distance * sinr / 4)), 1).sum()
    return right.sum(), scored.sum() - right.sum(), expected


def is_misleading(right, wrong, expected):
    """Chance gets three deviations and three cells, and wrong labels one cell in 200."""
    return wrong > expected + 3 * np.sqrt(expected) + 3 + (right + wrong) / 200
