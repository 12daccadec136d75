import numpy as np
import pytest

from blindofdm import InputError
from blindofdm.simulation import add_noise, convolve, rayleigh_taps


def test_rayleigh_taps_have_the_powers_asked_for():
    taps = rayleigh_taps(np.random.default_rng(0), [1, 0, 0.25], receivers=60, transmitters=50)
    assert taps.shape == (3, 60, 50)
    assert np.mean(abs(taps) ** 2, axis=(1, 2)) == pytest.approx([1, 0, 0.25], rel=0.06)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_convolve_gives_each_transmitters_taps_for_an_impulse(dtype):
    taps = rayleigh_taps(np.random.default_rng(1), [1, 1, 1], receivers=3, transmitters=2)
    impulses = np.zeros((2, 6), dtype)
    impulses[0, 0] = impulses[1, 4] = 1
    received = convolve(taps, impulses)
    assert received.dtype == dtype
    expected = np.concatenate([taps[:, :, 0], np.zeros((1, 3)), taps[:2, :, 1]]).T
    np.testing.assert_allclose(received, expected, atol=10 * np.finfo(dtype).eps)


def test_noise_follows_the_mean_power_of_all_antennas():
    clean = np.array([[1], [3]], np.complex64) * np.ones(50_000, np.complex64)
    noisy = add_noise(clean, 10, np.random.default_rng(2))
    assert noisy.dtype == np.complex64
    assert np.var(noisy, axis=1) == pytest.approx([0.5, 0.5], rel=0.03)


def test_bad_arguments_are_named():
    rng = np.random.default_rng(0)
    with pytest.raises(InputError, match="1 transmitter"):
        convolve([1, 0.5], np.ones((2, 9)))
    with pytest.raises(InputError, match="powers"):
        rayleigh_taps(rng, [1, -1])
    with pytest.raises(InputError, match="snr_db"):
        add_noise(np.ones(4), np.nan, rng)
