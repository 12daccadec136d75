"""The block that scores a channel estimate against the simulator's truth."""

from collections import deque

import gnuradio.gr as gr
import numpy as np

from blindofdm import InputError
from blindofdm.arrays import Array
from blindofdm.simulation.scoring import align_response
from blindofdm.waveform.description import whole_number

from ._lifetime import KeptAlive
from ._ports import Inbox, Outbox
from ._values import Pmt, field, to_pmt
from ._waveform import LinkLike, as_link

_TRUTHS = 4096  # messages by which the simulator may be ahead of the estimator


class estimate_error(KeptAlive, gr.basic_block):
    """Compares each `response` on `estimate` with the one on `truth` of the nearest time.

    `score` gives `error_db` after the best matrix and delay, the `response` after those, and the
    last `history` errors as `errors_db`, oldest first.
    """

    def __init__(self, waveform: LinkLike = "default", history: int = 100) -> None:
        gr.basic_block.__init__(self, "blindofdm_estimate_error", None, None)
        self._waveform = as_link(waveform).waveform
        self._errors: deque[float] = deque(maxlen=whole_number("history", history, 1, 1 << 15))
        self._truths: deque[tuple[int, Array]] = deque(maxlen=_TRUTHS)
        self._truth, self._estimate = (
            Inbox(self, "truth", self._keep),
            Inbox(self, "estimate", self._score),
        )
        self._scores, self._stopped = Outbox(self, "score"), False

    def errors_db(self) -> list[float]:
        """Return the latest errors, oldest first."""
        # The scheduler ends this block with the channel, which may be before the last estimates.
        if self._stopped:
            self._estimate.drain()
        return list(self._errors)

    def _keep(self, message: Pmt) -> None:
        if (response := field(message, "response")) is not None:
            self._truths.append((field(message, "position") or 0, response))

    def _score(self, message: Pmt) -> None:
        self._truth.drain()
        response, position = field(message, "response"), field(message, "position") or 0
        if response is None or not self._truths:
            return
        # A running estimate stands for the end of its samples.
        now = field(message, "end") or position
        truth = min(self._truths, key=lambda entry: abs(entry[0] - now))[1]
        if response.shape != truth.shape or len(truth) != len(self._waveform.used_carriers):
            raise InputError(
                f"the estimate has shape {response.shape} and the truth {truth.shape}; both need "
                "this block's waveform and the same antennas"
            )
        aligned, error_db = align_response(response, truth, self._waveform)
        self._errors.append(error_db)
        history = np.pad(
            list(self._errors), ((self._errors.maxlen or 0) - len(self._errors), 0), "edge"
        )
        score = {
            "error_db": error_db,
            "errors_db": history,
            "response": aligned.astype(np.complex64),
        }
        self._scores.publish(to_pmt({**score, "position": now}))

    def start(self) -> bool:
        self._stopped = False
        return super().start()

    def stop(self) -> bool:
        self._stopped = True
        return super().stop()
