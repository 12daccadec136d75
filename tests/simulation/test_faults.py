import math

import numpy as np
import pytest

from blindofdm import InputError, Waveform
from blindofdm.simulation import Channel, ChannelSettings, Faults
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


@pytest.mark.parametrize(
    "faults",
    [{"bits": 0}, {"clock_ppm": None}, {"drops": [5]}, {"drops": [(5, 0)]}, {"silence": 9}],
)
def test_bad_faults_are_named(faults):
    with pytest.raises(InputError, match=next(iter(faults))):
        Faults(**faults)
