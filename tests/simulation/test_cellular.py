"""The TDL channels, correlated antennas, the LTE and NR numerologies, and the true response."""

import math

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.cli import main
from blindofdm.simulation import (
    CHANNELS,
    Channel,
    ChannelSettings,
    best_cut,
    bit_errors,
    convolve,
    response_at_cut,
    response_nmse,
)
from blindofdm.simulation.settings import settings_for
from blindofdm.simulation.static import complex_normal
from blindofdm.waveform import NUMEROLOGIES
from blindofdm.waveform.framing import block_spectra, modulate, random_symbols, shift_frequency
from estimation_cases import error_db, pieces
from link_trials import Transfer

DEFAULT = bo.Waveform.preset("default")


@pytest.mark.parametrize(
    ("letter", "paths", "rice_db"),
    [("a", 23, None), ("b", 23, None), ("c", 24, None), ("d", 13, 13.3), ("e", 14, 22)],
)
def test_a_tdl_has_the_delay_spread_that_it_is_given(letter, paths, rice_db):
    profile = CHANNELS[f"tdl-{letter}"].spread_over(70e-9)
    delays, powers = np.array(profile.delays_ns), 10 ** (np.array(profile.powers_db) / 10)
    assert len(delays) == paths
    assert np.cov(delays, aweights=powers, ddof=0) ** 0.5 == pytest.approx(70, rel=0.01)
    rice = profile.direct_share / (1 - profile.direct_share)
    assert rice == pytest.approx(10 ** (rice_db / 10) if rice_db else 0)


def test_the_delay_spread_reaches_the_taps():
    def taps(**given):
        return Channel(ChannelSettings("tdl-c", **given), DEFAULT, 1).taps

    np.testing.assert_allclose(taps(delay_spread=3e-6), taps(sample_rate=1e7), atol=1e-12)
    assert len(taps(delay_spread=3e-6)) == len(taps()) + 23


@pytest.mark.parametrize("when", [0, 5000])
def test_antennas_are_correlated_as_asked_while_they_fade(when):
    asked = ChannelSettings(
        "rayleigh-12", doppler=100, receivers=3, receive_correlation=0.3, transmit_correlation=0.9
    )
    pair, powers = (
        bo.Waveform(transmitters=2),
        10 ** (np.array(CHANNELS["rayleigh-12"].powers_db) / 10),
    )
    drawn = [Channel(asked.replace(seed=seed), pair, 1).taps_at(when) for seed in range(120)]
    links = (drawn / np.sqrt(powers / powers.sum())[:, None, None]).reshape(-1, 6)
    near = 0.3**0.25
    expected = np.kron([[1, near, 0.3], [near, 1, near], [0.3, near, 1]], [[1, 0.9], [0.9, 1]])
    np.testing.assert_allclose(links.T @ links.conj() / len(links), expected, atol=0.08)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--delay-spread 1us", "needs one of the channels tdl-a"),
        ("--channel tdl-a --delay-spread 300", "in seconds"),
        ("--channel tdl-a --delay-spread long", "write it like 300ns"),
        ("--receive-correlation 1.1", "from 0 to 1"),
        ("--channel flat --receive-correlation 0.5", "needs a random channel"),
        ("--waveform lte-5", "`compare`"),
    ],
)
def test_a_setting_that_cannot_hold_is_named(capsys, words, cause):
    assert main(["loopback", *words.split()]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("name", NUMEROLOGIES)
def test_a_pattern_of_prefixes_lasts_half_a_millisecond(name):
    waveform = bo.Waveform.preset(name)
    rate, pattern = settings_for(waveform).sample_rate, waveform.guard_pattern
    assert sum(pattern) + len(pattern) * waveform.fft_size == rate / 2000
    spacing = int(name.split("-")[1][:-1]) if name.startswith("nr") else 15
    occupied = len(waveform.used_carriers) * spacing / 1e3 / float(name.split("-")[-1])
    assert rate == waveform.fft_size * spacing * 1e3 and 0.75 < occupied < 0.99


def test_estimators_take_a_pattern_of_prefixes_in_any_pieces():
    waveform, rng = bo.Waveform(32, guard_pattern=(10, 6, 6)), np.random.default_rng(0)
    taps = complex_normal(rng, (5, 1, 1))
    samples = convolve(taps, modulate(random_symbols(waveform, 150, rng), waveform))
    for memory in None, 130:
        estimator = bo.ChannelEstimator(waveform, "cp-repetition", order=4, memory=memory)
        for piece in pieces(samples):
            estimator.update(piece)
        assert error_db(estimator.estimate().taps, taps) < -100
    found = bo.estimate_cfo(shift_frequency(samples, 0.3, 32), waveform, "prefix")
    assert found == pytest.approx(0.3, abs=1e-4)
    lte = bo.Waveform.preset("lte-1.4")
    samples = shift_frequency(modulate(random_symbols(lte, 140, rng), lte), 0.1, 128)
    noisy = samples + 0.03 * complex_normal(rng, samples.shape)
    assert bo.estimate_cfo(noisy, lte) == pytest.approx(0.1, abs=2e-5)


@pytest.mark.parametrize("guard", ["cp", "zp"])
def test_the_response_at_the_cut_is_each_symbols_gain_beyond_the_guard_too(guard):
    waveform, taps = bo.Waveform(16, 4, guard), np.array([0.5, 0, 0, 1, 0.9j, 0, 0, 1, 0, 0, 0.6])
    cut, symbols = best_cut(taps, waveform), np.zeros((3, 1, 16))
    symbols[1, 0, 5] = 1
    spectra = block_spectra(convolve(taps, modulate(symbols, waveform))[:, cut:], waveform)
    assert cut == 3
    assert spectra[1, 0, 5] == pytest.approx(response_at_cut(taps, waveform, cut)[5, 0, 0])


@pytest.mark.parametrize("seed", range(3))
def test_a_receivers_response_is_the_true_one_at_its_position(seed):
    sent = Transfer.through(seed, size=3000, channel="tdl-c", delay_spread=1e-6, snr_db=30)
    assert sent.lost() == []
    status = sent.receiver.status
    truth = sent.channel.response_at(status.position)
    gain = math.sqrt(bo.Transmitter(sent.link).power * 64 / 52)
    assert response_nmse(status.response / gain, truth, DEFAULT, "nothing") < 3e-3


def test_the_error_measures():
    truth = complex_normal(np.random.default_rng(0), (52, 2, 2))
    mixed = truth @ [[1, 2j], [0, 3]]
    late = mixed * np.exp(-2j * np.pi * DEFAULT.used_carriers * 2 / 64)[:, None, None]
    assert response_nmse(1.1 * truth, truth, DEFAULT, "nothing") == pytest.approx(0.01)
    assert response_nmse(mixed, truth, DEFAULT) < 1e-20 < 0.9 < response_nmse(late, truth, DEFAULT)
    assert response_nmse(late, truth, DEFAULT, "delay") < 1e-8
    with pytest.raises(bo.InputError, match="one shape"):
        response_nmse(truth[:17], truth, DEFAULT)
    points = DEFAULT.constellation.points
    assert (bit_errors(-points, points, DEFAULT), bit_errors(1j * points, points, DEFAULT)) == (
        8,
        4,
    )
