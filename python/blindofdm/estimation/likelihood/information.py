"""The Fisher information in a run of whole blocks, for the bounds.

The parameters are the (J, K, order+1) taps `as_real`, the noise's logarithm, and if it is asked for
the offset. Unknown symbols are Gaussian, so the samples are too: pilots give their mean μ, and the
other symbols and the noise their covariance R. The information between two parameters is then

    tr(R⁻¹ R' R⁻¹ R'') + 2 Re(μ'ᴴ R⁻¹ μ'').

Padded blocks are independent. With a prefix, a block adds the information of itself and the one
or two before it, less that of those alone.
"""

from functools import lru_cache, partial

import numpy as np
from scipy import fft, linalg

from ...arrays import Array, product
from ...covariance.statistics import check_snapshot_length
from ...waveform import Waveform
from ...waveform.framing import frequency_response, modulate, tap_responses
from ..convolution import mixing_matrix
from ..descent import as_real, real_matrix
from ..pilots import Pilots
from .bins import delay_phasors
from .fisher import tap_information

# Samples of all antennas in a block. Looking back one block and not two takes a quarter of the
# time, and raises a bound by up to 0.1 dB.
_LONGEST_WITH_TWO = 100


def _samples_sent(waveform: Waveform) -> int:
    return waveform.block_length if waveform.guard == "cp" else waveform.fft_size


def known_information(shape: tuple[int, ...], waveform: Waveform, blocks: int) -> Array:
    """Return that of taps of this shape alone, for random known symbols and noise of variance 1."""
    receivers, transmitters, count = shape
    tones = tap_responses(waveform, count)
    overlaps = linalg.toeplitz(_samples_sent(waveform) - np.arange(count))
    energy = product(tones.conj().T, tones) * overlaps * blocks / waveform.fft_size
    direct = np.kron(np.eye(receivers * transmitters), energy)
    return 2 * real_matrix(direct, 0 * direct)


def known_offset_information(taps: Array, waveform: Waveform, blocks: int) -> float:
    """Return that of the offset in the same case, where the taps hide the phase at the middle."""
    size, period, sent = waveform.fft_size, waveform.block_length, _samples_sent(waveform)
    power = np.sum(np.abs(frequency_response(taps.transpose(2, 0, 1), waveform)) ** 2) / size
    spread_of_times = (period**2 * (blocks**2 - 1) + sent**2 - 1) / 12
    return float(2 * (2 * np.pi / size) ** 2 * power * blocks * sent * spread_of_times)


class _Window:
    """A few blocks, given the (N+P, N+P) covariance of what is `unknown` in each.

    The first of these is of the block before them. Samples are by time, and then by antenna.
    """

    def __init__(
        self, taps: Array, noise: float, offset_step: float | None, unknown: list[Array]
    ) -> None:
        self._taps, self._noise, self._step = taps, noise, offset_step
        by_delay, period = taps.transpose(2, 0, 1), len(unknown[0])
        self._times = np.repeat(np.arange((len(unknown) - 1) * period), len(taps))
        check_snapshot_length(len(self._times), "use fewer antennas or a shorter block")
        entering = linalg.block_diag(*unknown)
        self._length = length = len(entering) - period + len(by_delay) - 1
        self._crossed = mixing_matrix(by_delay, entering[-length:, -length:]).conj().T
        covariance = product(mixing_matrix(by_delay, np.eye(length)), self._crossed)
        self._covariance = covariance + noise * np.eye(len(covariance))
        self._precision = np.linalg.inv(self._covariance)
        self.of_covariance = self._of_covariance()

    def _by_bin(self, matrix: Array, rows: int, columns: int) -> Array:
        """Transform both times of a matrix between so many antennas, with zeros before outputs."""
        blocks = matrix.reshape(-1, rows, matrix.shape[1] // columns, columns).transpose(1, 0, 3, 2)
        early = [(0, 0), (self._length - blocks.shape[1], 0), (0, 0)]
        padded = np.pad(blocks, [*early, (self._length - blocks.shape[3], 0)])
        return fft.ifft(fft.fft(padded, axis=1, norm="ortho"), axis=3, norm="ortho")

    def _of_covariance(self) -> Array:
        (receivers, transmitters, count), precision = self._taps.shape, self._precision
        phasors = delay_phasors(fft.fftfreq(self._length), count - 1)
        wiener = product(self._crossed, precision)
        of_taps = tap_information(
            self._by_bin(precision, receivers, receivers),
            self._by_bin(product(wiener, self._crossed.conj().T), *[transmitters] * 2).conj(),
            self._by_bin(wiener, transmitters, receivers),
            phasors,
        )
        # For each other parameter: R', and R⁻¹ R' R⁻¹.
        slopes = [self._noise * np.eye(len(precision))]
        whitened = [self._noise * product(precision, precision)]
        if self._step:
            lags = 1j * self._step * np.subtract.outer(self._times, self._times)
            slopes.append(lags * self._covariance)
            whitened.append(-lags * precision)
        spread = [self._by_bin(self._crossed @ one, transmitters, receivers) for one in whitened]
        mixed = [2 * as_real(np.einsum("kmjm,lm->jkl", one, phasors).conj()) for one in spread]
        among = [[np.sum(one * slope.T).real for slope in slopes] for one in whitened]
        return np.block([[of_taps, np.transpose(mixed)], [np.array(mixed), np.array(among)]])

    def of_mean(self, sent: Array, start: int) -> Array:
        """Return what the (K, time) pilots' samples add. They end with the window's own.

        `start` is the time of its first sample, from which the offset has rotated them.
        """
        receivers, _, count = self._taps.shape
        delayed = np.lib.stride_tricks.sliding_window_view(sent[:, -self._length :], count, axis=1)
        slopes = np.einsum("ktl,ji->tjikl", delayed[..., ::-1], np.eye(receivers))
        slopes = slopes.reshape(len(self._times), -1)
        columns = [slopes, 1j * slopes, np.zeros((len(slopes), 1))]
        if self._step:
            mean = product(slopes, self._taps.ravel())
            columns.append((1j * self._step * (start + self._times) * mean)[:, None])
        changes = np.hstack(columns)
        return 2 * (changes.conj().T @ (self._precision @ changes)).real


def _block_covariance(waveform: Waveform, known: Array) -> Array:
    """Return that of one transmitter's block, without the symbols at these positions."""
    unknown = np.delete(np.eye(len(waveform.used_carriers)), known, axis=0)
    if not len(unknown):
        return np.zeros((waveform.block_length,) * 2)
    pulses = modulate(unknown[:, None], waveform).reshape(len(unknown), -1)
    return product(pulses.T, pulses.conj())


def gaussian_information(
    taps: Array, waveform: Waveform, blocks: int, noise: float, pilots: Pilots | None, offset: bool
) -> Array:
    """Return that of so many blocks in a stream. The block before them has no pilots."""
    nothing = np.empty(0, int)
    symbols, positions = pilots.placed(waveform) if pilots else (nothing, nothing)
    piloted = blocks if pilots and pilots.repeat else min(len(symbols), blocks)
    unknown = _block_covariance(waveform, nothing), _block_covariance(waveform, positions)
    make = partial(_Window, taps, noise, 2 * np.pi / waveform.fft_size if offset else None)
    window = lru_cache(lambda has_pilots: make([unknown[one] for one in has_pilots]))

    def of_blocks(first: int, stop: int) -> Array:
        indices = range(first - 1, stop)
        has_pilots = tuple(0 <= index < piloted for index in indices)
        if not any(has_pilots):
            return window(has_pilots).of_covariance
        cells = np.zeros(
            (len(indices), waveform.transmitters, len(waveform.used_carriers)), complex
        )
        cells[..., positions] = np.take(symbols, indices, axis=0, mode="wrap")
        sent = modulate(cells * np.array(has_pilots)[:, None, None], waveform)
        found = window(has_pilots)
        return found.of_covariance + found.of_mean(sent, first * waveform.block_length)

    short = len(taps) * waveform.block_length <= _LONGEST_WITH_TWO
    memory = (1 + short) * (waveform.guard == "cp")

    def added_by(block: int) -> Array:
        first = max(block - memory, 0)
        return of_blocks(first, block + 1) - (of_blocks(first, block) if first < block else 0)

    # From there on no window sees a pilot, and all blocks add the same.
    steady = min(piloted + memory + bool(piloted), blocks - 1)
    return sum(map(added_by, range(steady)), (blocks - steady) * added_by(steady))
