"""`null-carriers`: the offset that leaves the least power on the null carriers.

It works for a prefix and for padding, and gives every other method its whole part.
"""

import numpy as np
from scipy import fft, optimize

from ...arrays import Array
from ...covariance import Covariance, GuardProducts
from ...errors import InputError
from ...waveform import Waveform
from .method import CfoEstimate, Method

NAME = "null-carriers"
_FRACTIONS = np.arange(-8, 8) / 16


def _carrier_powers(autocorrelation: Array, size: int, offset: float) -> Array:
    """Return the power at every carrier plus `offset`, by FFT bin."""
    lags = np.arange(len(autocorrelation))
    turned = autocorrelation * np.exp(-2j * np.pi * offset * lags / size)
    folded = np.pad(turned, (0, -len(turned) % size)).reshape(-1, size).sum(axis=0)
    return 2 * fft.fft(folded).real - autocorrelation[0].real


def _best_shift(
    autocorrelation: Array, waveform: Waveform, fraction: float, looks: float
) -> tuple[float, float]:
    """Return the least cost among the offsets that have this `fraction`, and that offset."""
    size = waveform.fft_size
    powers = _carrier_powers(autocorrelation, size, fraction)
    nulls = np.zeros(size)
    nulls[waveform.null_carriers] = 1

    def over_nulls(values: Array) -> Array:
        return fft.ifft(fft.fft(values) * fft.fft(nulls).conj()).real

    # In logarithms every carrier scatters alike, and one spur cannot outweigh the band's edges.
    cost = over_nulls(np.log(np.maximum(powers, 1e-4 * powers.mean())))
    # A shift must win by two standard deviations, or the smaller offset stands.
    exchanged = 2 * np.round(nulls.sum() - over_nulls(nulls))
    offsets = fraction + fft.fftfreq(size, 1 / size)
    cost += 2 * np.sqrt(exchanged / looks) + 1e-3 * np.abs(offsets)
    return float(cost.min()), float(offsets[cost.argmin()])


def with_whole_part(
    fraction: float, autocorrelation: Array, covariance: Covariance, waveform: Waveform
) -> float:
    """Add the whole spacings that put the null carriers where the spectrum is empty."""
    if len(waveform.null_carriers) == 0:
        return fraction
    looks = covariance.effective_blocks * covariance.receivers
    return _best_shift(autocorrelation, waveform, fraction, looks)[1]


def estimate(covariance: Covariance, waveform: Waveform, window: int | None = None) -> CfoEstimate:
    nulls, autocorrelation = waveform.null_carriers, covariance.values[0]
    if len(nulls) == 0:
        raise InputError(f"{NAME} needs null carriers and this waveform has none; use auto")
    looks = covariance.effective_blocks * covariance.receivers
    _, rough = min(_best_shift(autocorrelation, waveform, part, looks) for part in _FRACTIONS)

    def leak(step: float) -> float:
        return _carrier_powers(autocorrelation, waveform.fft_size, rough + step)[nulls].sum()

    search = {"bounds": (-0.25, 0.25), "method": "bounded", "options": {"xatol": 1e-9}}
    step = optimize.minimize_scalar(leak, **search).x
    noise = max(leak(step), 0) / len(nulls)
    curvature = (leak(step + 0.01) + leak(step - 0.01) - 2 * leak(step)) / 0.01**2
    error = np.sqrt(noise / (looks * curvature)) if curvature > 0 else np.inf
    return CfoEstimate(float(rough + step), float(min(error, 1)), NAME)


METHOD = Method(
    NAME, "least power on the null carriers; for a prefix or padding", GuardProducts, estimate
)
