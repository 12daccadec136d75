"""The modulation of single-carrier and multi-transmitter signals, found by trying the receiver.

Their carriers hold mixtures of symbols, which show a constellation only once they are equalised.
"""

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


def try_modulations(samples: Array, waveform: Waveform) -> tuple[Waveform, float] | None:
    """Return the waveform with the sparsest constellation that fits, its pilots, and the offset."""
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
            return candidate, result.cfo
    return None
