"""A first channel for single-carrier blocks, whose carriers show no constellation of their own."""

import numpy as np
from scipy import fft

from ...arrays import Array
from ...dsp.delay_prior import delay_grid, delay_profile
from ...waveform import Waveform
from ...waveform.framing import modulate, precode
from .refine import Fit

_SYMBOLS_AT_ONCE = 1 << 18


def shift_symbols(response: Array, shift: int | Array) -> Array:
    """Return the response that goes with symbols rolled `shift` places later in their block."""
    size = response.shape[-1]
    return response * np.exp(2j * np.pi * shift * (np.arange(size) - size // 2) / size)


def response_from_symbols(
    spectra: Array, symbols: Array, waveform: Waveform, median_delay: float
) -> Array:
    """Return the (J, 1, carriers) response behind `deconvolve`'s symbols, near `median_delay`."""
    constellation = waveform.constellation
    moment = np.sum(symbols**constellation.symmetry)
    phase = np.angle(moment / np.sum(constellation.points**constellation.symmetry))
    decided = constellation.nearest(symbols * np.exp(-1j * phase / constellation.symmetry))
    sent = precode(decided, waveform)[:, None]
    response = np.sum(spectra * sent.conj(), axis=0) / (np.sum(np.abs(sent) ** 2, axis=0) + 1e-6)
    size = waveform.fft_size
    profile = delay_profile(response, waveform.used_carriers, size)
    delay = np.angle(np.sum(profile * np.exp(2j * np.pi * delay_grid(waveform) / size)))
    shift = round((delay / (2 * np.pi) - median_delay / size) * response.shape[-1])
    return shift_symbols(response, shift)[:, None]


def _misfits(samples: Array, fit: Fit, decided: Array, shifts: Array, waveform: Waveform) -> Array:
    """Return the error of remaking `samples`, guards too, from symbols rolled by each shift."""
    size, period, count = waveform.fft_size, waveform.block_length, decided.shape[-1]
    sent = modulate(decided[:, 0, (np.arange(count) - shifts[:, None]) % count], waveform)
    bins = np.zeros((len(shifts), len(samples), size), np.complex64)
    bins[..., waveform.used_carriers] = shift_symbols(fit.response[:, 0], shifts[:, None, None])
    lead, length = (size - waveform.guard_length) // 2, sent.shape[1]
    taps, padded = np.roll(fft.ifft(bins), lead, axis=-1), fft.next_fast_len(length + size)
    remade = fft.ifft(fft.fft(taps, padded) * fft.fft(sent, padded)[:, None])[
        ..., lead : lead + length
    ]
    steady = samples[:, :length] * np.repeat(np.exp(-1j * fit.phases[: len(decided)]), period)
    return (np.abs(steady.astype(np.complex64) - remade) ** 2).sum(axis=(1, 2))


def settle_shift(samples: Array, fit: Fit, blocks: int) -> Array:
    """Return the fit's response for symbols that start where the guards of so many blocks say.

    The carriers alone cannot tell rolled symbols from a delayed channel.
    """
    waveform = fit.waveform
    decided = waveform.constellation.nearest(fit.symbols[:blocks]).astype(np.complex64)
    reach = waveform.guard_length // 4 + 2
    shifts = np.arange(-reach, reach + 1)
    groups = np.array_split(shifts, -(-len(shifts) * decided.size // _SYMBOLS_AT_ONCE))
    misfits = np.concatenate([_misfits(samples, fit, decided, part, waveform) for part in groups])
    return shift_symbols(fit.response, shifts[misfits.argmin()])
