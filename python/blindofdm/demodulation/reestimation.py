"""Without refinement: the method's estimate again at an interval, from a running covariance."""

import math
from typing import Protocol

import numpy as np

from ..acquisition.acquire import Acquirer
from ..arrays import zero_non_finite
from ..covariance import CovarianceAccumulator
from ..dsp.hold import SampleHold
from ..errors import NoSignalError
from ..tracking.renewal import Renewal
from ..tracking.tracker import Tracker
from ..waveform.framing import rotation

_SHORTEST_DEFAULT_INTERVAL, _LONGEST_DEFAULT_INTERVAL = 16, 1024  # blocks
_DEEPEST = 1 << 19  # samples that are summed at once for a covariance that forgets little
# The covariance keeps its cut while the tracker's is within this share of the guard.
_SLACK = 1 / 8


class Schedule(Protocol):
    """Gives a tracker that holds its channel new estimates. Its `renewal` observes the pilots."""

    renewal: Renewal

    @property
    def history(self) -> int:
        """The samples before the tracker that an estimate may read."""

    def restart(self, since: int, position: int) -> None:
        """Begin a lock whose estimate is for `position`, on a signal that starts at `since`."""

    def prepare(self, tracker: Tracker, frame_position: int) -> None:
        """Renew the tracker's channel if that is due, and end its batch where the next time is."""


class Reestimation:
    """`interval` is in blocks, and None makes it the covariance's memory, 1/(1−α).

    The covariance holds the blocks that the tracker has passed, without its offset. When the
    tracker's window has moved away, it is summed anew from the held samples.
    """

    def __init__(self, acquirer: Acquirer, hold: SampleHold, interval: int | None) -> None:
        self._acquirer, self._hold, self._interval = acquirer, hold, interval
        self._accumulator = CovarianceAccumulator(acquirer.channel.statistic, single=True)
        self.restart(0, 0)

    def restart(self, since: int, position: int) -> None:
        self.renewal = Renewal(self._acquirer.cells)
        self._since, self._estimated_at = since, position
        self._summed_until: int | None = None
        self._phase = 0.0  # of the offset there, in cycles
        self._acquirer.channel.restart()

    @property
    def interval(self) -> int:
        rate = max(1 - (self._acquirer.forgetting or 1), 1 / _LONGEST_DEFAULT_INTERVAL)
        return self._interval or max(round(1 / rate), _SHORTEST_DEFAULT_INTERVAL)

    @property
    def history(self) -> int:
        period, least = self._acquirer.waveform.block_length, self._acquirer.channel.least_blocks
        self._accumulator.forgetting = self._acquirer.forgetting
        return max(min(self._accumulator.depth, _DEEPEST // period), 2 * least) * period

    def _sum_until(self, tracker: Tracker) -> None:
        waveform, stop, first = self._acquirer.waveform, tracker.position, self._summed_until
        period = waveform.block_length
        earliest = max(stop - self.history, self._since, self._hold.start)
        if (
            first is None
            or first < earliest - period // 2
            or abs(math.remainder(stop - first, period)) > _SLACK * waveform.guard_length
        ):
            first = stop - max(stop - earliest, 0) // period * period
            self._accumulator.reset()
        count = round((stop - first) / period) * period
        samples = self._hold.read(first, first + count) - tracker.spur[:, None]
        rate = -tracker.cfo / waveform.fft_size
        samples *= rotation(rate, 0, count, np.complex64, self._phase)
        self._acquirer.channel.observe(self._accumulator.update(zero_non_finite(samples)))
        self._summed_until, self._phase = first + count, (self._phase + rate * count) % 1

    def _renew(self, tracker: Tracker) -> None:
        self._sum_until(tracker)
        if self._accumulator.blocks_seen < self._accumulator.statistic.span:
            return
        try:
            estimate = self._acquirer.channel.estimate(self._accumulator.covariance())
        except NoSignalError:
            return
        if estimate:
            self.renewal.renew(tracker, estimate)

    def prepare(self, tracker: Tracker, frame_position: int) -> None:
        elapsed = (tracker.position - self._estimated_at) / self._acquirer.waveform.block_length
        if (due := self.interval - round(elapsed)) <= 0:
            self._renew(tracker)
            self._estimated_at, due = tracker.position, self.interval
        tracker.batch = min(tracker.batch, due)
