import math

import numpy as np
import pytest

from blindofdm import InputError, Waveform
from blindofdm.simulation import Channel, ChannelSettings, Faults
from blindofdm.simulation.bursts import scatter_bursts
from blindofdm.simulation.static import complex_normal

LENGTH = 100_000
GAUSSIAN = complex_normal(np.random.default_rng(0), (LENGTH,)).astype(np.complex64)


def spoiled(samples=GAUSSIAN, **faults):
    asked = ChannelSettings("flat", snr_db=math.inf, faults=Faults(**faults))
    channel = Channel(asked, Waveform.preset("default"), 1.0)
    return channel.process(samples)[0]


def tone(frequency, length=LENGTH):
    return np.exp(2j * np.pi * frequency * np.arange(length))


def test_no_fault_changes_nothing():
    np.testing.assert_array_equal(spoiled(), GAUSSIAN)


@pytest.mark.parametrize("ppm", [-50, 50, 5000])
@pytest.mark.parametrize("frequency", [0.01, -26 / 64])
def test_clock_stretches_the_band_edge_as_cleanly_as_the_centre(ppm, frequency):
    received = spoiled(tone(frequency), clock_ppm=ppm)
    stretch = 1 + ppm * 1e-6
    assert len(received) == pytest.approx((LENGTH - 16) * stretch, abs=1)
    assert abs(received - tone(frequency / stretch, len(received)))[20:].max() < 1e-3


def test_dc_spur_and_image_have_their_levels():
    spectrum = abs(np.fft.fft(spoiled(tone(0.1), dc_spur_db=-6, iq_imbalance=0.04))) / LENGTH
    assert spectrum[[0, 10_000, -10_000]] == pytest.approx([0.501, 1, 0.04], abs=1e-3)


def test_phase_noise_is_a_random_walk():
    phase = np.unwrap(np.angle(spoiled(np.ones(LENGTH), phase_noise=0.004)))
    assert np.std(np.diff(phase)) == pytest.approx(0.004, rel=0.02)
    assert np.std(np.diff(phase[::100])) == pytest.approx(0.04, rel=0.1)


def test_offset_drifts_by_spacings_in_a_million_samples():
    received = spoiled(np.ones(1_000_000), cfo_drift=0.1)
    assert np.angle(received[-1] / received[-2]) * 64 / (2 * np.pi) == pytest.approx(0.1, abs=1e-4)


def test_clipping_limits_the_size_and_keeps_the_phase():
    received = spoiled(clip_db=8)
    np.testing.assert_allclose(abs(received), np.minimum(abs(GAUSSIAN), 10**0.4), rtol=1e-5)
    assert abs(np.angle(received / GAUSSIAN)).max() < 1e-6


def test_quantiser_has_its_levels_and_noise():
    assert len(np.unique(spoiled(3 * GAUSSIAN, bits=4).real)) == 16
    assert np.var(spoiled(bits=8) - GAUSSIAN) == pytest.approx(2 * (8 / 256) ** 2 / 12, rel=0.03)


def test_sudden_faults_fall_where_they_are_put():
    received = spoiled(
        gain_step_db=20, gain_step_at=50_000, drops=[(16_000, 900)], non_finite=[(70, 9)], skip=30
    )
    expected = GAUSSIAN.copy()
    expected[50_000:] *= 10
    assert np.flatnonzero(~np.isfinite(received)).tolist() == list(range(40, 49))
    assert np.isnan(received).any() and np.isinf(received).any()
    np.testing.assert_array_equal(received[49:], np.delete(expected, np.s_[16_000:16_900])[79:])


def test_bursts_have_silence_between_them():
    received = spoiled(np.ones(9), burst_length=3, silence=2)
    assert received.tolist() == [1, 1, 1, 0, 0, 1, 1, 1, 0, 0, 1, 1, 1]


def test_an_echo_has_its_delay_and_level():
    response = abs(spoiled(np.eye(30)[0], echo_db=-6, echo_delay=22))
    assert response == pytest.approx(np.eye(30)[0] + 0.501 * np.eye(30)[22], abs=1e-3)


def test_power_and_frequency_settle_anew_after_a_pause_but_not_after_padding():
    sent = np.r_[np.ones(900), np.zeros(16), np.ones(900), np.zeros(200), np.ones(900)]
    received = spoiled(sent, settling_power_db=-6, settling_cfo=0.2, settling_time=300)
    places, left = np.array([0, 300, 916, 2016, 2316]), np.exp([0, -1, -916 / 300, 0, -1])
    assert 20 * np.log10(abs(received[places])) == pytest.approx(-6 * left, abs=1e-3)
    offsets = np.angle(received[places + 1] / received[places]) * 64 / (2 * np.pi)
    assert offsets == pytest.approx(0.2 * left, rel=0.01)


def test_a_settling_gain_lifts_the_noise_before_a_burst_too():
    sent, settings = np.r_[np.zeros(500), np.ones(500)], ChannelSettings("flat")
    plain, lifted = (
        Channel(settings.replace(faults=faults), Waveform(), 1.0).process(sent)[0]
        for faults in (Faults(), Faults(settling_gain_db=10))
    )
    gains_db = 20 * np.log10(abs(lifted / plain))
    assert gains_db[[0, 499, 900]] == pytest.approx([10, 10, 10 / math.e], abs=1e-3)


def test_the_carrier_steps():
    received = spoiled(np.ones(2000), cfo_step=0.5, phase_step=2, carrier_step_at=700)
    expected = np.r_[np.ones(700), np.exp(2j) * tone(0.5 / 64, 1300)]
    np.testing.assert_allclose(received, expected, atol=1e-5)


def test_impulses_have_their_rate_length_and_level():
    added = spoiled(np.zeros(LENGTH), impulse_db=20, impulse_interval=500, impulse_length=7)
    lengths = np.diff(np.flatnonzero(np.diff(np.pad(added != 0, 1))))[::2]
    assert len(lengths) == pytest.approx(200, rel=0.2) and np.median(lengths) == 7
    assert np.var(added[added != 0]) == pytest.approx(100, rel=0.1)


def test_a_tone_hops_and_sweeps():
    added = spoiled(np.zeros(LENGTH), tone_db=6, tone_hop=20_000, tone_sweep=50).reshape(5, -1)
    spacings = np.angle(added[:, 1:] / added[:, :-1]) * 64 / (2 * np.pi)
    assert abs(added) == pytest.approx(1.995, abs=1e-3) and len(set(spacings[:, 0].round(1))) == 5
    assert spacings[:, -1] - spacings[:, 0] == pytest.approx(1, abs=1e-3)


def test_samples_slip_and_q_lags():
    ramp = np.arange(1, 8)
    assert spoiled(ramp, lose_every=3).tolist() == [1, 2, 4, 5, 7]
    assert spoiled(ramp, repeat_every=3).tolist() == [1, 2, 3, 3, 4, 5, 6, 6, 7]
    np.testing.assert_array_equal(spoiled(ramp * (1 + 1j), q_delay=1), ramp + 1j * (ramp - 1))
    np.testing.assert_array_equal(spoiled(ramp * (1 + 1j), q_delay=-1), ramp - 1 + 1j * ramp)


def test_each_burst_starts_over_a_weak_one():
    burst, settings = np.ones((1, 1000)), ChannelSettings("flat", snr_db=60)
    samples, ends = scatter_bursts([burst] * 5, Waveform(), settings, weak=burst, weak_db=-20)
    for end in ends:
        assert abs(samples[0, end - 1100 : end - 1000]) == pytest.approx(100, abs=5)
        assert abs(samples[0, end - 1000 : end]) == pytest.approx(1000, abs=105)


@pytest.mark.parametrize(
    "faults",
    [{"bits": 0}, {"clock_ppm": None}, {"drops": [5]}, {"drops": [(5, 0)]}, {"silence": 9}],
)
def test_bad_faults_are_named(faults):
    with pytest.raises(InputError, match=next(iter(faults))):
        Faults(**faults)
