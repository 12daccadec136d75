"""Without refinement: the method's estimate again at an interval, from a running covariance."""

from dataclasses import replace

from ..acquisition.acquire import Acquirer, fit_blocks
from ..acquisition.alignment import find_alignments
from ..acquisition.attempts import Effort
from ..acquisition.result import Blocks
from ..dsp.hold import SampleHold
from ..packets.layout import Link
from ..sync.cfo import CfoEstimate
from ..sync.timing import find_timing
from ..tracking.tracker import Tracker
from ..waveform.framing import shift_frequency

SHORTEST_INTERVAL = 16  # blocks
_LONGEST_DEFAULT_INTERVAL = 1024
# The pilots of so many blocks remove the ambiguity: enough to be certain, and all of them recent.
_PILOT_BLOCKS = 64
_DEEPEST = 1 << 19  # samples of a covariance that forgets little or nothing


class Reestimation:
    """`interval` is in blocks, and None makes it the covariance's memory, 1/(1−α).

    The covariance is summed anew from the held samples. That equals the running average, and stays
    right when the tracker has moved its window or its offset.
    """

    def __init__(
        self, link: Link, acquirer: Acquirer, hold: SampleHold, interval: int | None
    ) -> None:
        self._link, self._acquirer, self._hold, self._interval = link, acquirer, hold, interval

    @property
    def interval(self) -> int:
        rate = max(1 - (self._acquirer.forgetting or 1), 1 / _LONGEST_DEFAULT_INTERVAL)
        return self._interval or max(round(1 / rate), SHORTEST_INTERVAL)

    @property
    def history(self) -> int:
        """The samples before the tracker that an estimate reads."""
        period, channel = self._link.waveform.block_length, self._acquirer.channel
        depth = min(channel.depth(self._acquirer.forgetting), _DEEPEST // period)
        return max(depth, 2 * channel.least_blocks, _PILOT_BLOCKS) * period

    def renewed(self, tracker: Tracker, since: int) -> Tracker:
        """Return a tracker with a new estimate from the signal since that stream index.

        The old one stays if the method gives no estimate, or one in which the pilots do not show.
        """
        link, waveform, acquirer = self._link, self._link.waveform, self._acquirer
        period = waveform.block_length
        # The next block is included, since the new tracker starts there.
        stop = tracker.position + period
        length = min(self.history, stop - max(since, self._hold.start)) // period * period
        recent = self._hold.read(stop - _PILOT_BLOCKS * period, stop)
        if length < recent.shape[1] or not (timing := find_timing(recent, waveform)).found:
            return tracker
        timing = timing.cut_at_zero(waveform)
        averaged = Blocks.cut(self._hold.read(stop - length, stop), waveform, timing, stop - length)
        steady = shift_frequency(averaged.samples, -tracker.cfo, waveform.fft_size)
        estimate = acquirer.channel.from_samples(steady, acquirer.forgetting)
        first = stop - recent.shape[1]
        blocks = replace(averaged, samples=averaged.samples[:, -recent.shape[1] :], start=first)
        offset = CfoEstimate(tracker.cfo, 0.0, acquirer.offset.name)
        found = fit_blocks(blocks, link, Effort.UNREFINED, offset, False, lambda _: estimate)
        if found is None or not find_alignments(found.fit.symbols, found.fit.sinr, link)[0].certain:
            return tracker
        start = replace(found.state(_PILOT_BLOCKS - 1), cfo=tracker.cfo, drift=tracker.drift)
        return Tracker(waveform, start, tracker.options)
