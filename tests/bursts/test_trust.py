"""A burst that is not doubtful is right. benchmarks/bursts_trust.py tries many more."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal as dsp

import blindofdm as bo
from analysis.signals import band, noise, qam, turning
from blindofdm.analysis.steadiness import is_steady
from bursts import transmissions as sent
from bursts import trust


def read(name, seed):
    signal = trust.KINDS[name](np.random.default_rng([seed, *name.encode()]))
    return signal, list(bo.demodulate_bursts(signal.samples))


@pytest.mark.parametrize(
    ("name", "seed", "modulation"),
    [
        ("8-PSK", 0, "8psk"),
        ("clipped", 12, "qpsk"),
        ("prefix and zeros", 5, "64qam"),
        ("upsampler's images", 4, "qpsk"),
        ("audio with filler", 0, "qpsk"),
    ],
)
def test_what_once_misled_is_read(name, seed, modulation):
    signal, (burst,) = read(name, seed)
    counts = trust.cells_of(signal, burst)
    assert (burst.modulation, burst.doubtful) == (modulation, False)
    assert counts[0] > 0.95 * signal.cells.size and not trust.is_misleading(*counts)


@pytest.mark.parametrize(
    ("name", "seed", "cause"),
    [
        ("band off its centre", 1, "rotation"),
        ("own phases", 0, "rotation"),
        ("two streams", 0, "more than one stream"),
        ("transmit diversity", 0, "shape"),
        ("16-PSK, APSK, 32-QAM", 2, "shape"),
        ("16-PSK, APSK, 32-QAM", 3, "shape"),
    ],
)
def test_what_cannot_be_read_says_why(name, seed, cause):
    _, bursts = read(name, seed)
    assert bursts and all(cause in burst.reason for burst in bursts)


def test_two_short_streams_are_doubted_unless_they_are_right():
    # So few blocks leave the fit to rounding, and either outcome comes with some NumPy.
    signal, bursts = read("two streams", 208)
    assert len(bursts) == 6
    for burst in bursts:
        assert burst.doubtful or not trust.is_misleading(*trust.cells_of(signal, burst))


def test_half_a_carriers_shift_is_undone_and_called_a_guess():
    signal, bursts = read("half a carrier's shift", 0)
    trusted = [burst for burst in bursts if not burst.doubtful]
    right, wrong, _ = np.sum([trust.cells_of(signal, burst) for burst in trusted], axis=0)
    assert right > signal.cells.size / 2 and wrong == 0
    assert all(burst.block_ambiguity and "ambiguous" in burst.summary for burst in trusted)


def test_the_score_sees_a_rotation_from_block_to_block():
    signal, (burst,) = read("QAM", 1)
    spun = replace(burst, grid=burst.grid * 1j ** np.arange(burst.blocks)[:, None, None])
    assert not burst.block_ambiguity and not trust.is_misleading(*trust.cells_of(signal, burst))
    assert trust.is_misleading(*trust.cells_of(signal, spun))


def test_the_analysis_tells_a_prefix_from_zeros_and_carriers_from_images():
    rng = np.random.default_rng(0)
    signal = trust.prefix_and_zeros(rng, "qpsk")
    found = bo.analyze(sent.received(rng, signal).samples)
    assert found.guard_length == pytest.approx(signal.guard, abs=1) and found.waveform is None
    assert 256 + found.guard_length + found.gap_length == signal.starts[1]
    found = bo.analyze(sent.received(rng, trust.with_images(rng)).samples)
    assert list(found.carriers) == band(26).tolist()


@pytest.mark.parametrize("name", ["chirp", "periodic noise"])
def test_plain_demodulation_doubts_what_carries_no_data(name):
    rng = np.random.default_rng(0)
    block = noise(rng, 80) if name != "chirp" else np.exp(0.01j * np.pi * np.arange(-40, 40) ** 2)
    samples = np.tile(block, 100) + 0.03 * noise(rng, 8000)
    assert bo.demodulate(samples, bo.Waveform.preset("default")).doubtful


def test_only_steady_noise_is_spared_the_search():
    rng, length = np.random.default_rng(1), 1 << 17
    quiet = dsp.lfilter(*dsp.butter(8, 0.8), noise(rng, length)) + turning(0.1, length) + 0.3
    burst = np.pad(sent.plain(rng, blocks=4).samples, (9000, length - 9320))
    long = sent.framed(qam(rng, "qpsk", 32, 4096), 4096, np.arange(4096), [128]).samples[:length]
    assert is_steady(quiet[None]) and is_steady(quiet.real[None] + 0j)
    assert not is_steady(quiet[None] + 2 * burst) and not is_steady(quiet[None] + 2 * long)


def test_a_late_burst_is_found_behind_noise():
    rng = np.random.default_rng(2)
    signal = sent.received(rng, sent.joined([sent.plain(rng, blocks=20)], [300_000]), 15)
    assert sent.score(signal, bo.demodulate_bursts(signal.samples))[0] > 0.99
