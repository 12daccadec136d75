import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import j0

from blindofdm import InputError, Waveform
from blindofdm.simulation import CHANNELS, Channel, ChannelSettings, Faults, convolve
from blindofdm.waveform.framing import frequency_response, modulate, random_symbols

DEFAULT = Waveform.preset("default")
EVERY_FAULT = Faults(
    clock_ppm=-50,
    dc_spur_db=-6,
    iq_imbalance=0.04,
    phase_noise=0.004,
    cfo_drift=0.1,
    clip_db=8,
    bits=12,
    gain_step_db=12,
    gain_step_at=9000,
    drops=[(4000, 300)],
    non_finite=[(7000, 10)],
    skip=50,
    burst_length=6000,
    silence=700,
    echo_db=-3,
    settling_gain_db=10,
    settling_power_db=-6,
    settling_cfo=0.2,
    cfo_step=0.1,
    phase_step=2,
    carrier_step_at=5000,
    impulse_db=20,
    impulse_interval=100,
    tone_db=3,
    tone_hop=3000,
    tone_sweep=50,
    q_delay=-1,
    lose_every=999,
    repeat_every=777,
)


def transmission(waveform=DEFAULT, blocks=1000):
    samples = modulate(random_symbols(waveform, blocks, np.random.default_rng(5)), waveform)
    return samples.astype(np.complex64), np.mean(abs(samples) ** 2)


def quiet_channel(waveform=DEFAULT, **changes):
    return Channel(ChannelSettings(snr_db=math.inf, **changes), waveform, 1.0)


@pytest.mark.parametrize("name", CHANNELS)
def test_output_is_the_delayed_convolution_with_the_true_taps(name):
    waveform = Waveform.preset("mimo-cp")
    sent, _ = transmission(waveform, 30)
    channel = quiet_channel(waveform, channel=name, receivers=3, delay=17, sample_rate=5e6)
    received = np.hstack([channel.process(sent), channel.flush()])
    padded = np.pad(sent, ((0, 0), (17, len(channel.taps) - 1)))
    assert received.dtype == np.complex64
    np.testing.assert_allclose(received, convolve(channel.taps, padded), atol=1e-5)
    assert (np.linalg.matrix_rank(frequency_response(channel.taps, waveform)) == 2).all()


@pytest.mark.parametrize("preset", ["default", "zp", "sc", "mimo-cp"])
def test_snr_holds_for_the_drawn_channel(preset):
    waveform = Waveform.preset(preset)
    sent, power = transmission(waveform)
    for seed in range(4):
        asked = ChannelSettings(snr_db=7, receivers=2, seed=seed)
        clean = Channel(asked.replace(snr_db=math.inf), waveform, power).process(sent)
        noise = Channel(asked, waveform, power).process(sent) - clean
        assert 10 * np.log10(np.var(clean) / np.var(noise)) == pytest.approx(7, abs=0.1)


def test_snr_under_doppler_is_that_of_the_mean_channel():
    sent, power = transmission(blocks=4000)
    channel = Channel(ChannelSettings(doppler=2000, snr_db=math.inf), DEFAULT, power)
    assert np.var(channel.process(sent)) == pytest.approx(channel.received_power, rel=0.05)


@settings(max_examples=15)
@given(st.lists(st.integers(0, 20_000), max_size=8).map(sorted), st.sampled_from([0, 90, 30_000]))
def test_output_does_not_depend_on_the_cut(cuts, doppler):
    sent, power = transmission(blocks=250)
    asked = ChannelSettings(cfo=-3.3, doppler=doppler, receivers=2, delay=99, faults=EVERY_FAULT)
    whole, cut = Channel(asked, DEFAULT, power), Channel(asked, DEFAULT, power)
    pieces = [cut.process(piece) for piece in np.split(sent, cuts, axis=1)]
    expected = np.hstack([whole.process(sent), whole.flush()])
    np.testing.assert_array_equal(np.hstack([*pieces, cut.flush()]), expected)


def test_offset_keeps_its_phase_over_ten_million_samples():
    channel = quiet_channel(channel="flat", cfo=3.3)
    ones = np.ones(1_000_000, np.complex64)
    for _ in range(10):
        last = channel.process(ones)[0, -1000:]
    exact = np.exp(2j * np.pi * 3.3 / 64 * np.arange(9_999_000, 10_000_000))
    np.testing.assert_allclose(last, exact, atol=1e-6)


def test_fading_has_the_jakes_correlation():
    channel = quiet_channel(channel="rayleigh-4", doppler=1000, receivers=8)
    taps = np.array([channel.taps_at(index) for index in range(0, 100_000, 100)])
    for lag in (0, 2, 4, 6, 11):
        correlation = 4 * np.mean(taps[lag:] * taps[: len(taps) - lag].conj())
        assert correlation == pytest.approx(j0(2 * np.pi * lag / 10), abs=0.04)


def test_moving_taps_are_the_ones_applied():
    channel = quiet_channel(channel="peers", doppler=300)
    received = channel.process(np.ones(30_000))[0]
    for index in (5, 1234, 29_999):
        assert received[index] == pytest.approx(channel.taps_at(index).sum(), abs=3e-3)
    assert abs(received[5] - received[1234]) > 0.1


def test_settings_change_while_running_without_a_jump():
    channel = quiet_channel(seed=3)
    ones = np.ones(2000)
    parts = [channel.process(ones)]
    channel.doppler, channel.cfo = 200, 0.05
    parts.append(channel.process(ones))
    channel.doppler = 0
    parts.append(channel.process(ones))
    assert abs(np.diff(np.hstack(parts)[0, 30:])).max() < 0.02
    assert np.ptp(abs(parts[1])) > 0.1 > 1e-5 > np.ptp(abs(parts[2]))
    assert np.angle(parts[2][0, 1] / parts[2][0, 0]) == pytest.approx(2 * np.pi * 0.05 / 64, 1e-3)
    channel.snr_db = 0
    assert np.var(channel.process(np.zeros(20_000))) == pytest.approx(channel.received_power, 0.05)
    with pytest.raises(InputError, match="doppler"):
        channel.doppler = -1


@pytest.mark.parametrize(("name", "nanoseconds"), [("epa", 43), ("eva", 357), ("etu", 991)])
def test_standard_profiles_have_their_delay_spread(name, nanoseconds):
    # At 100 MS/s every path falls on a sample.
    waveform = Waveform(transmitters=16)
    channel = quiet_channel(waveform, channel=name, sample_rate=100e6, receivers=64)
    powers = np.mean(abs(channel.taps) ** 2, axis=(1, 2))
    delays = 10 * (np.arange(len(powers)) - channel.lead)
    assert powers.sum() == pytest.approx(1, abs=0.05)
    assert math.sqrt(np.cov(delays, aweights=powers, ddof=0)) == pytest.approx(nanoseconds, 0.06)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"channel": "urban"}, "gsm-urban"),
        ({"channel": [0, 0]}, "all zero"),
        ({"channel": [1, math.nan]}, "finite"),
        ({"channel": np.ones((2, 3, 1))}, r"need \(taps, 1, 1\)"),
        ({"channel": "etu", "sample_rate": 1e11}, "limit is 8192"),
        ({"snr_db": math.nan}, "snr_db"),
        ({"cfo": "3"}, "cfo"),
        ({"receivers": 0}, "receivers"),
        ({"delay": 1.5}, "delay"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_settings_are_named(changes, named):
    with pytest.raises(InputError, match=named):
        Channel(ChannelSettings(**changes), DEFAULT, 1.0)
