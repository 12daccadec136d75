"""Hand a tracker that holds its channel one blind estimate after another."""

import math

import numpy as np

from ..arrays import Array, product
from ..estimation import ChannelEstimate
from ..estimation.mdl import ROUNDING
from ..waveform import Waveform
from ..waveform.cells import CellModel
from ..waveform.framing import frequency_response
from .tracker import Readable, Track, Tracker

_DELAY_STEPS = 8  # in a sample; a parabola through three of them finds the rest
# Of the held channel's power. An estimate that explains less is not of the same channel, and only
# a new lock can tell which of the two is right.
_LEAST_MATCH = 0.5
# The held channel counts for so many pilots, so that a few noisy ones cannot move it far.
_PRIOR_PILOTS = 32.0


def common_delay(response: Array, held: Array, waveform: Waveform) -> float:
    """Return the delay, in samples, at which a (D, J, K) `response` best matches `held`."""
    used, length = waveform.used_carriers, _DELAY_STEPS * waveform.fft_size
    products = np.zeros((held.shape[2] ** 2, length), complex)
    products[:, used] = np.einsum("dji,djk->ikd", response.conj(), held).reshape(-1, len(used))
    match = (np.abs(np.fft.ifft(products)) ** 2).sum(axis=0)
    peak = int(match.argmax())
    before, top, after = (match.item(at % length) for at in (peak - 1, peak, peak + 1))
    delay = peak + (after - before) / (2 * (2 * top - before - after) + 1e-300)
    return math.remainder(delay / _DELAY_STEPS, waveform.fft_size)


def _nearest_mixture(response: Array, wanted: Array, any_matrix: bool) -> Array | None:
    """Return the matrix, or else the unitary one, that takes (·, K) `response` near to `wanted`."""
    adjoint, streams = response.conj().T, response.shape[1]
    gram, matched = product(adjoint, response), product(adjoint, wanted)
    gram.flat[:: streams + 1] += ROUNDING * gram.diagonal().real.max() + 1e-300
    matrix = matched / gram if streams == 1 else np.linalg.solve(gram, matched)
    share = (matrix.conj() * matched).real.sum() / (np.abs(wanted) ** 2).sum()
    if not share > _LEAST_MATCH:
        return None
    if any_matrix:
        return matrix / np.sqrt(share)
    if streams == 1:
        return matched / np.abs(matched)
    left, _, right = np.linalg.svd(matched)
    return product(left, right)


class Renewal:
    """An estimate is right up to a matrix, and has the delay of its own cut of the blocks.

    The channel that the tracker holds has neither ambiguity, so the estimate takes the matrix and
    the delay that bring it nearest. The pilots since the last estimate correct that matrix, whose
    errors would otherwise add up.
    """

    def __init__(self, cells: CellModel) -> None:
        self._cells, self._needs_pilots = cells, True
        self._forget_pilots()

    def _forget_pilots(self) -> None:
        prior = _PRIOR_PILOTS * np.eye(self._cells.waveform.transmitters)
        self._seen, self._sent = prior + 0j, prior

    def observe(self, symbols: Array, sinr: Array, frame_position: int) -> None:
        """Take the pilots of tracked (blocks, K, D) symbols that start at `frame_position`."""
        cells, positions = self._cells, self._cells.waveform.pilot_positions
        if not self._needs_pilots:
            return
        sent = cells.known.take(frame_position + np.arange(len(symbols)), axis=0, mode="wrap")
        quality = sinr[..., positions].min(axis=1, keepdims=True)
        weighted = sent * (quality / (1 + quality))
        seen = np.einsum("bkp,bqp->kq", symbols[..., positions], weighted)
        if np.isfinite(seen).all():
            self._seen = self._seen + seen
            self._sent = self._sent + np.einsum("bkp,bqp->kq", sent, weighted)

    def renew(self, tracker: Tracker, estimate: ChannelEstimate) -> bool:
        """Replace the tracker's channel, unless the estimate is unlike it."""
        waveform, held = self._cells.waveform, tracker.response
        streams, any_matrix = waveform.transmitters, estimate.ambiguity == "matrix"
        if not tracker.healthy:
            return False
        response = frequency_response(estimate.taps, waveform)
        cycles = common_delay(response, held, waveform) / waveform.fft_size * waveform.used_carriers
        response = response * np.exp(-2j * np.pi * cycles)[:, None, None]
        response, wanted = response.reshape(-1, streams), held.reshape(-1, streams)
        # With one transmitter and a known gain only a phase is left, which the tracker follows.
        self._needs_pilots = any_matrix or streams > 1
        if self._needs_pilots:
            wanted = product(wanted, np.linalg.solve(self._sent, self._seen.T).T)
        if (matrix := _nearest_mixture(response, wanted, any_matrix)) is None:
            return False
        tracker.response = product(response, matrix).reshape(held.shape)
        self._forget_pilots()
        return True

    def look_ahead(self, tracker: Tracker, stream: Readable, frame_position: int) -> None:
        """Observe the tracker's next batch, which shows a moving mixture better than the last."""
        ahead = Track.joined(tracker.copy().run(stream, tracker.batch))
        self.observe(ahead.symbols, ahead.sinr, frame_position)
