"""Each step of an attempt alone, on paths anywhere in the guard and beyond it."""

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.acquisition.blocks import Blocks
from blindofdm.dsp.delay_prior import DelayPrior
from blindofdm.dsp.separation import deconvolve
from blindofdm.estimation.alphabet import quick_fit
from blindofdm.estimation.alphabet.roots import predictors
from blindofdm.simulation import Channel, ChannelSettings
from blindofdm.sync.presence import LEAST_STEP, steady_stretch
from blindofdm.sync.timing import find_timing
from blindofdm.waveform.framing import block_spectra, modulate, random_symbols, shift_frequency
from link_trials import noise

preset = bo.Waveform.preset
LEAD = 40  # samples before the first path


def two_paths(waveform, delay, level_db, blocks, rng):
    """Return the symbols, and their samples at 22 dB."""
    symbols = random_symbols(waveform, blocks, rng)
    echo = 10 ** (level_db / 20) * np.exp(2j * np.pi * rng.random())
    samples = np.convolve(modulate(symbols, waveform)[0], np.r_[1, np.zeros(delay - 1), echo])
    samples = np.pad(samples / samples.std(), (LEAD, 20))
    return symbols, (samples + 10**-1.1 * noise(rng, len(samples))).astype(np.complex64)[None]


@pytest.mark.parametrize("name", ["default", "zp"])
@pytest.mark.parametrize(("delay", "level_db"), [(12, -3), (15, 0), (16, -6), (16, 0), (16, 3)])
def test_the_cut_keeps_both_paths_in_the_guard(name, delay, level_db):
    rng = np.random.default_rng(delay)
    for _ in range(10):
        timing = find_timing(two_paths(preset(name), delay, level_db, 200, rng)[1], preset(name))
        early = LEAD - timing.start
        assert -2 <= early <= 16 - delay + 2
        assert timing.snr > 6  # an echo is no noise
        share = 1 / (1 + 10 ** (-level_db / 10))
        assert timing.mean_delay == pytest.approx(early + share * delay, abs=1.5)


@pytest.mark.parametrize("name", ["default", "zp"])
@pytest.mark.parametrize(
    ("delay", "level_db"), [(5, 3), (8, -3), (12, -3), (16, -6), (16, 3), (17, -8), (22, -8)]
)
def test_the_quick_fit_rotates_every_carrier_alike(name, delay, level_db):
    waveform, rng, wrong = preset(name), np.random.default_rng(delay), 0
    for _ in range(20):
        sent, samples = two_paths(waveform, delay, level_db, 18, rng)
        blocks = Blocks.cut(samples, waveform, find_timing(samples, waveform))
        fit = quick_fit(blocks.spectra(0), blocks.noise_variance, waveform, blocks.timing)
        match = np.sum(fit.symbols[:18] * sent.conj(), axis=(0, 1))
        strong = fit.sinr[0] > fit.sinr.mean() / 5
        wrong += np.abs(np.angle(match / match.sum()))[strong].max() > np.pi / 4
    assert wrong <= 1


def test_the_sliding_predictors_are_the_wiener_ones():
    waveform, rng = bo.Waveform(1024, 128), np.random.default_rng(0)
    carriers = np.sort(rng.choice(np.arange(-450, 450), 800, replace=False))
    errors, prior = 10 ** rng.uniform(-4, -1, 800), DelayPrior.around(waveform, 30, 9, 20)
    weights, variances = predictors(prior.correlation, carriers, errors)
    for index in 1, 7, 24, 25, 400, 799:
        past = np.arange(max(index - 24, 0), index)
        cross = prior.covariance(carriers[past], carriers[[index]])[:, 0]
        system = prior.covariance(carriers[past], carriers[past]) + np.diag(errors[past])
        expected = np.linalg.solve(system, cross).conj()
        np.testing.assert_allclose(weights[index, -len(past) :], expected, atol=1e-4)
        left = 1 + errors[index] - np.sum(expected * cross).real
        assert variances[index] == pytest.approx(left, rel=1e-4)


@pytest.mark.parametrize("name", ["default", "zp"])
@pytest.mark.parametrize("offset", [0.3, 3.3, -6.7, 0.304, 0.45])
def test_one_transform_serves_for_nearby_offsets(name, offset):
    waveform = preset(name)
    samples = two_paths(waveform, 3, -3, 20, np.random.default_rng(1))[1]
    blocks = Blocks.cut(samples, waveform, find_timing(samples, waveform))
    blocks.spectra(0.3)
    exact = block_spectra(shift_frequency(blocks.samples, -offset, 64), waveform)
    assert np.mean(np.abs(blocks.spectra(offset) - exact) ** 2) < 0.1 * blocks.noise_variance


@pytest.mark.parametrize("settling_db", [0, 10, 20, -10])
@pytest.mark.parametrize("snr_db", [15, 30])
def test_a_burst_is_found_from_edge_to_edge_while_its_level_settles(settling_db, snr_db):
    rng, (begin, end) = np.random.default_rng(2), (333, 1853)
    for _ in range(10):
        level_db = snr_db + settling_db * np.exp(-np.arange(end - begin) / 400)
        samples = noise(rng, 1, 2600)
        samples[0, begin:end] += 10 ** (level_db / 20) * noise(rng, end - begin)
        assert steady_stretch(samples, 80, 1100, LEAST_STEP) == pytest.approx((begin, end), abs=45)


def test_a_stronger_burst_ends_a_stretch():
    samples = noise(np.random.default_rng(3), 1, 3000) * np.repeat([1, 4, 20], [300, 900, 1800])
    assert steady_stretch(samples, 80, 900, LEAST_STEP) == pytest.approx((300, 1200), abs=30)


@pytest.mark.parametrize(("modulation", "blocks"), [("qpsk", 24), ("16qam", 40)])
def test_a_single_carrier_is_deconvolved_from_few_blocks(modulation, blocks):
    waveform = preset("sc", modulation=modulation)
    for seed in range(30):
        sent = random_symbols(waveform, blocks, np.random.default_rng(seed))
        channel = Channel(ChannelSettings(snr_db=40, delay=0, seed=seed), waveform, 1.0)
        samples = channel.process(np.pad(modulate(sent, waveform), ((0, 0), (0, 20))))
        cut = Blocks.cut(samples, waveform, find_timing(samples, waveform))
        found = deconvolve(cut.spectra(0), waveform)
        assert np.mean(np.abs(found) ** 4) < np.mean(np.abs(sent) ** 4) + 0.1
