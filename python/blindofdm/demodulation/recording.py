"""`demodulate`: a whole recording to symbols, with nothing known but the waveform."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..acquisition.attempts import is_clear
from ..arrays import Array, as_antennas, zero_non_finite
from ..blas import one_blas_thread
from ..dsp.decisions import soft_decisions
from ..dsp.statistics import is_varied
from ..errors import InputError, NoSignalError
from ..sync.detection import find_burst
from ..sync.timing import Timing
from ..waveform import Waveform
from ..waveform.cells import check_blind_reception
from .reading import Reading, fitting_stretch, read_burst

MIN_BLOCKS = 4
# In nats a symbol. A clear signal's constellation gains more, and noise about nothing.
_POOR_RATIO = 0.3
# A sparser constellation inside the one asked for uses half of its points or fewer.
_LEAST_USED = 0.6


@dataclass(frozen=True)
class Demodulation:
    """What `demodulate` found.

    `symbols` is (blocks, data carriers), or (blocks, transmitters, data carriers) for several, on
    the scale of the unit-power constellation. Each transmitter's are right up to one rotation of
    the constellation onto itself. `first_block` is the sample at which the first block arrives,
    `cfo` is in carrier spacings, and `response` is (used carriers, receivers, transmitters) with
    delays counted from `first_block`. `evm_db` is measured against the nearest points.
    `doubtful` is set if the symbols show no such constellation, for noise or a wrong waveform.
    """

    symbols: Array
    first_block: int
    cfo: float
    snr_db: float
    evm_db: float
    response: Array
    doubtful: bool


def _misfits(reading: Reading, timing: Timing, waveform: Waveform) -> bool:
    """Tell whether the symbols are far noisier than the guard says that they should be."""
    guard_snr_db = 10 * np.log10(timing.power / timing.noise_variance)
    worse = reading.snr_db < guard_snr_db - 6 and reading.log_likelihood_ratio < 4 * _POOR_RATIO
    return bool(
        is_clear(timing, waveform) and (worse or reading.log_likelihood_ratio < _POOR_RATIO)
    )


def uses_most_points(symbols: Array, waveform: Waveform) -> bool:
    """Tell whether the symbols are more than a sparser constellation inside the waveform's."""
    shares = np.bincount(waveform.constellation.labels(symbols).ravel()) / symbols.size
    used = 1 / (np.sum(shares**2) - 1 / symbols.size + 1e-9)
    return bool(used > _LEAST_USED * len(waveform.constellation.points))


def _shows_constellation(symbols: Array, reading: Reading, waveform: Waveform) -> bool:
    """The guard's SNR is no excuse here: a wrong waveform makes a clear signal look weak."""
    points = waveform.constellation
    return bool(
        reading.log_likelihood_ratio >= _POOR_RATIO
        and np.mean(np.abs(symbols - points.nearest(symbols)) ** 2) < 1
        and uses_most_points(symbols, waveform)
        and is_varied(symbols.reshape(len(symbols), -1))
    )


def _occupied(reading: Reading, waveform: Waveform) -> slice:
    """Return the blocks without those at either end that are likelier noise than symbols."""

    def empty(block: int) -> bool:
        symbols, sinr = reading.symbols[block], reading.sinr[block] + 1e-12
        as_points = soft_decisions(symbols, sinr, waveform.constellation)[2]
        as_noise = np.log(sinr) - sinr * np.abs(symbols) ** 2
        return bool(np.sum((as_points - as_noise)[:, waveform.data_positions]) < 0)

    first, stop = 0, len(reading.symbols)
    while stop - first > MIN_BLOCKS and empty(first):
        first += 1
    while stop - first > MIN_BLOCKS and empty(stop - 1):
        stop -= 1
    return slice(first, stop)


def demodulate(samples: ArrayLike, waveform: Waveform) -> Demodulation:
    """Demodulate (time,) or (receivers, time) samples with unknown timing, offset and channel.

    Noise before and after the signal is left out, and of several bursts the clearest is taken. If
    other blocks, such as a preamble, spoil a burst's fit, its best-fitting run is taken alone.
    Raises `NoSignalError` if there is none.
    """
    antennas = as_antennas(samples)
    check_blind_reception(waveform, len(antennas))
    period = waveform.block_length
    if antennas.shape[1] < MIN_BLOCKS * period:
        raise InputError(
            f"demodulation needs {MIN_BLOCKS} blocks, {MIN_BLOCKS * period} samples, "
            f"and there are {antennas.shape[1]}"
        )
    antennas = zero_non_finite(antennas)
    begin, stop = find_burst(antennas, waveform)
    blocks = (stop - begin) // period
    if blocks < MIN_BLOCKS:
        raise NoSignalError(f"found no stretch of signal as long as {MIN_BLOCKS} blocks")
    burst = antennas[:, begin:stop]
    with one_blas_thread:
        reading, timing = read_burst(burst, waveform)
        if _misfits(reading, timing, waveform):
            part = fitting_stretch(burst, waveform)
            if burst[:, part].shape[1] >= MIN_BLOCKS * period:
                other = read_burst(burst[:, part], waveform)
                if other[0].log_likelihood_ratio > reading.log_likelihood_ratio + 2 * _POOR_RATIO:
                    (reading, timing), begin = other, begin + int(part.start)

    kept = _occupied(reading, waveform)
    symbols = reading.symbols[kept][..., waveform.data_positions].astype(np.complex64)
    error = np.mean(np.abs(symbols - waveform.constellation.nearest(symbols)) ** 2)
    lead = (timing.first_block - reading.start + period // 2) % period - period // 2
    delay = np.exp(2j * np.pi * waveform.used_carriers * lead / waveform.fft_size)
    return Demodulation(
        symbols=symbols[:, 0] if waveform.transmitters == 1 else symbols,
        first_block=max(begin + reading.start + lead + kept.start * period, 0),
        cfo=float(reading.cfo),
        snr_db=float(reading.snr_db),
        evm_db=float(10 * np.log10(error + 1e-30)),
        response=reading.response * delay[:, None, None],
        doubtful=not _shows_constellation(symbols, reading, waveform),
    )
