"""The carrier offset to within a small part of a spacing, from where the null carriers lie."""

import numpy as np
from scipy import fft

from ..arrays import Array
from ..waveform import Waveform
from ..waveform.framing import shift_frequency, split_blocks
from .timing import Timing

# Whole spacings that are searched even where nothing in the spectrum tells them apart.
BLIND_RANGE = 4
_STEPS = 16  # grid points in a spacing, where no prefix gives the fraction


def _power_spectrum(samples: Array, waveform: Waveform, timing: Timing) -> Array:
    """Return (blocks, antennas, grid) powers, on a grid that starts at `timing.cfo`."""
    blocks = split_blocks(shift_frequency(samples, -timing.cfo, waveform.fft_size), waveform)
    if waveform.guard == "cp":
        return np.abs(fft.fft(blocks[..., waveform.guard_length :])) ** 2
    return np.abs(fft.fft(blocks[:64], _STEPS * waveform.fft_size)) ** 2


def _flattest_fraction(power: Array) -> float:
    """Return the fraction at which carriers leak least into each other: the lowest kurtosis."""
    kurtosis = np.mean(power**2, axis=0) / (np.mean(power, axis=0) ** 2 + 1e-300)
    by_fraction = kurtosis.reshape(-1, _STEPS).mean(axis=0)
    return float(np.angle(-fft.ifft(by_fraction)[1]) / (2 * np.pi))


def coarse_offsets(samples: Array, waveform: Waveform, timing: Timing) -> list[float]:
    """Return the plausible offsets, likeliest first, for samples cut at `timing.start`.

    With null carriers the search covers a quarter of the band each way. Without them every whole
    part is as good as another, and the symbols or the pilots must choose.
    """
    power = _power_spectrum(samples, waveform, timing).astype(float)
    size = waveform.fft_size
    steps = power.shape[-1] // size
    if len(waveform.null_carriers) == 0:
        if waveform.precoder == "sc":
            return [timing.cfo]  # the rest is a rotation of the symbols, which is found there
        fraction = timing.cfo if steps == 1 else _flattest_fraction(power)
        wholes = sorted(range(-BLIND_RANGE, BLIND_RANGE + 1), key=abs)
        return [fraction + whole for whole in wholes if abs(whole) <= size // 2]

    spectrum = power.mean(axis=(0, 1))
    spectrum = spectrum / (spectrum.mean() + 1e-300) + 1e-6
    reach = min(max(size // 4, BLIND_RANGE + 1), size // 2) * steps
    shifts = np.arange(-reach, reach + 1)
    nulls = np.zeros(len(spectrum))
    nulls[waveform.null_carriers * steps] = 1

    def over_nulls(values: Array) -> Array:
        return fft.ifft(fft.fft(values) * fft.fft(nulls).conj()).real

    # The logarithm keeps one spur on a null carrier from outweighing the band's edges.
    spread = 2 / np.sqrt(power.shape[0] * power.shape[1])
    far = np.abs(shifts) > (BLIND_RANGE + 0.6) * steps
    cost = over_nulls(np.log(spectrum))[shifts] / spread + 2 * far + 1e-3 * np.abs(shifts) / steps
    leak = over_nulls(spectrum)
    offsets: list[float] = []
    for index in np.argsort(cost):
        if cost[index] > cost.min() + 4 or len(offsets) > 2 * BLIND_RANGE:
            break
        offset = timing.cfo + shifts[index] / steps
        if steps > 1:
            before, here, after = leak[(shifts[index] + np.arange(-1, 2)) % len(leak)]
            bend = max(before + after - 2 * here, 1e-30)
            offset += np.clip((before - after) / (2 * bend), -0.5, 0.5) / steps
        if all(abs(offset - other) > 0.15 for other in offsets):
            offsets.append(float(offset))
    return offsets
