"""The modulation of single-carrier and multi-transmitter signals, found by trying the receiver.

Their carriers hold mixtures of symbols, which show a constellation only once they are equalised.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..demodulation.recording import demodulate
from ..dsp.statistics import squared
from ..errors import BlindOfdmError
from ..waveform import MODULATIONS, Waveform

TRIAL_BLOCKS = 160
# Larger blocks take the receiver too long to try four times.
_LARGEST_FFT = 512
# The mean square miss, in squared steps of the constellation. Points at random give 1/6.
_CLEAN_FIT = 0.05


@dataclass(frozen=True)
class Fit:
    """The waveform with its modulation and pilots, and the offset that the receiver found."""

    waveform: Waveform
    cfo: float


def try_modulations(samples: Array, waveform: Waveform) -> Fit | None:
    """Return the sparsest constellation that fits cleanly. `waveform` must have no pilots."""
    if waveform.fft_size > _LARGEST_FFT:
        return None
    for name, constellation in MODULATIONS.items():
        candidate = waveform.replace(modulation=name)
        try:
            result = demodulate(samples, candidate)
        except BlindOfdmError:
            return None
        symbols = result.symbols
        misses = squared(symbols - constellation.nearest(symbols)).mean(axis=0)
        if np.median(misses) < _CLEAN_FIT * constellation.step**2:
            # Only BPSK has a square that does not average away.
            binary = np.abs(np.mean(symbols**2, axis=0)) / (squared(symbols).mean(axis=0) + 1e-30)
            pilots = waveform.used_carriers[np.atleast_2d(binary).mean(axis=0) > 0.5]
            if len(pilots) <= len(waveform.used_carriers) // 4:
                candidate = candidate.replace(pilot_carriers=pilots.tolist())
            return Fit(candidate, result.cfo)
    return None
