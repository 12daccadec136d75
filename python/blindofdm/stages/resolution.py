"""The refine, resolve and track steps as one stage, which takes a segment at a time.

No packet check can be fed back through a flowgraph, so the stage makes its own.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from ..acquisition import budget
from ..acquisition.acquire import LEAST_CFO_ERROR, Acquirer
from ..acquisition.alignment import find_alignments
from ..acquisition.attempts import Attempt, Conditions
from ..acquisition.blocks import Blocks
from ..acquisition.coarse import coarse_check
from ..acquisition.controller import Event, Judgement, Verdict, at_once
from ..acquisition.result import Acquisition, SignalState
from ..acquisition.signal import Held, Signal
from ..arrays import zero_non_finite
from ..covariance.statistics import join_blocks
from ..demodulation.demodulator import Demodulator
from ..dsp.hold import Waiting
from ..estimation import ChannelEstimate, finite_alphabet
from ..link.margins import noise_explains_loss
from ..link.transmitter import transmit_gain
from ..packets.decoder import FrameDecoder
from ..packets.layout import Link
from ..sync.cfo import CfoEstimate
from ..sync.timing import Timing, find_timing
from ..tracking.renewal import Renewal
from ..tracking.tracker import Track, Tracker, TrackerOptions
from .channel_tag import channel_tag
from .schedule import Schedule, estimate_in, with_estimates_advanced
from .segment_lock import Origin, SegmentLock
from .segments import SEGMENT_BLOCKS, SHORTEST_SEGMENT, Segment, SegmentStage
from .stage import Output

_FEWEST_BLOCKS = 4
_ENOUGH_BLOCKS = 100  # for an estimate to be worth having, however long the average may grow


class Resolution(SegmentStage):
    """Tags `channel` and the first block's frame position, `place`, and steadies the blocks' phase.

    With `refine` it locks on an `estimate` tag, refined on the constellation, and then tracks. If
    that estimate fails, or the lock is lost later, the constellation's search starts by itself.
    With `search` it comes first, and needs no estimate. Without `refine` each estimate is the
    channel for the blocks that it covers, and is then held until the next. Both may be changed at
    any time.
    """

    def __init__(self, link: Link, search: bool = False, refine: bool = True) -> None:
        super().__init__(link.waveform.block_length)
        self._link, self.search, self.refine = link, search, refine
        self._decoder, self._period = FrameDecoder(link), link.waveform.block_length
        streams = link.waveform.transmitters
        acquirer = Acquirer(link.cells, streams, finite_alphabet.NAME)
        self._demodulator = Demodulator(acquirer, budget.Budget(link.waveform, streams))
        self._lock: SegmentLock | None = None
        self._estimate: ChannelEstimate | None = None
        self._current = False  # whether the estimate is newer than the last lock
        self._removed = CfoEstimate(0.0, 0.0, "")  # by the corrector before this stage
        self._residual = 0.0  # the offset that the last lock had beyond that
        self._renewal = Renewal(link.cells)
        self._enough_blocks = 0.0  # in an average, for its estimate to replace a lock's

    @property
    def takes_long_turns(self) -> bool:
        return not self.refine

    def _read_estimates(self, segment: Segment) -> dict[int, ChannelEstimate]:
        """Return them by their first block, without those whose average has only just begun."""
        waveform, tags = self._link.waveform, segment.readings("estimate")
        grown = max((tag.get("effective_blocks", 0) for _, tag in tags), default=0)
        enough = max(min(grown / 2, _ENOUGH_BLOCKS), self._enough_blocks if self._lock else 0)
        self._enough_blocks = enough
        estimates = {
            (offset - segment.offset) // waveform.block_length: estimate_in(
                tag, len(segment.items), waveform.transmitters
            )
            for offset, tag in tags
            if tag.get("blocks", math.inf) >= enough
        }
        if estimates:
            self._estimate, self._current = estimates[max(estimates)], True
            self._demodulator.controller.restart()
        return estimates

    def _read_tags(self, segment: Segment) -> Schedule:
        period = self._link.waveform.block_length
        if segment.starts:
            self._lock, self._estimate, self._residual, self._enough_blocks = None, None, 0.0, 0.0
            self._demodulator.controller.restart()
        if self._lock and (self._lock.origin.taps is None) != bool(self.refine):
            self._lock, self._current = None, True
        before, removed = self._removed.offset, {0: self._removed.offset}
        for offset, cfo in segment.readings("cfo"):
            self._removed = CfoEstimate(cfo["offset"], cfo.get("error", 0), cfo.get("method", ""))
            removed[(offset - segment.offset) // period], self._residual = cfo["offset"], 0.0
        if self._lock:
            self._lock.tracker.skip(segment.slip)
            self._lock.tracker.cfo += before - removed[0]
        estimates, blocks = self._read_estimates(segment), segment.items.shape[1] // period
        return Schedule(segment, blocks, removed, {} if self.refine else estimates)

    def _origin(self, method: str) -> Origin:
        if self.refine or self._estimate is None:
            return Origin(method, None)
        return Origin(self._estimate.method, self._estimate.taps)

    def _follow(self, schedule: Schedule, last_frame_only: bool = False) -> SegmentLock | None:
        """Track through a segment, if there is a lock."""
        if (lock := self._lock) is None:
            return None
        position = (lock.frame_position + len(lock.track.symbols)) % self._link.frame_blocks
        track = Track.joined(schedule.forward(lock.tracker, 0, self._renewal, position))
        origin = self._origin(lock.origin.method)
        return SegmentLock.judged(
            self._decoder, lock.tracker, track, position, origin, lock, last_frame_only
        )

    def _try(self, found: Acquisition, schedule: Schedule, fading: bool) -> SegmentLock | None:
        """Align a fit by its pilots, and track from it to both ends of the segment."""
        link, waveform = self._link, self._link.waveform
        start = found.state(fading=fading)
        block = (start.position - schedule.segment.offset) // waveform.block_length
        options = TrackerOptions(hold_channel=not self.refine, fixed_window=True)

        def around(state: SignalState, frame_position: int | None) -> tuple[Track, Tracker]:
            earlier, later = (Tracker(waveform, state, options, back) for back in (True, False))
            tracks = schedule.backward(earlier, block, Renewal(link.cells), frame_position)
            tracks += schedule.forward(later, block, Renewal(link.cells), frame_position)
            return Track.joined(tracks), later

        unaligned = around(start, None)[0]
        alignment = find_alignments(unaligned.symbols, unaligned.sinr, link.cells)[0]
        track, tracker = around(alignment.apply(start), alignment.frame_position)
        origin = self._origin(found.method)
        lock = SegmentLock.judged(
            self._decoder, tracker, track, alignment.frame_position, origin, self._lock
        )
        return lock if tracker.healthy and (alignment.certain or any(lock.passed)) else None

    def _is_hopeless(self, lock: SegmentLock | None, timing: Timing) -> bool:
        """Tell whether the guard shows so much noise that no new lock could do better."""
        if not (self.refine and lock and lock.aligned):
            return False
        return noise_explains_loss(lock.track.sinr, lock.tracker.noise_variance, timing, self._link)

    def _judge(
        self, schedule: Schedule, found: Acquisition, signal: Signal, attempt: Attempt
    ) -> Waiting[Judgement[SegmentLock]]:
        yield from ()
        link, blocks = self._link, schedule.blocks
        self._demodulator.budget.spend(budget.TRIAL + budget.tracking_price(2 * blocks, False))
        if not (lock := self._try(found, schedule, signal.conditions.fading)):
            return Judgement(Verdict.REJECTED)
        # A frame that began in the last segment may have been lost there.
        judged = -lock.frame_position % link.frame_blocks + link.frame_blocks <= blocks
        unjudged = lock.aligned and not judged and not attempt.cheap
        if any(lock.passed[-link.frame_packets :]) or unjudged:
            return Judgement(Verdict.ACCEPTED, lock)
        return Judgement(Verdict.PLAUSIBLE, lock, sum(lock.passed) + lock.aligned / 2)

    def _acquire(self, schedule: Schedule, old: SegmentLock | None) -> SegmentLock | None:
        """Hand the segment to the demodulator, with what the stages before have found."""
        waveform, demodulator, blocks = self._link.waveform, self._demodulator, schedule.blocks
        estimate = schedule.estimate_at(blocks // 2) or self._estimate
        if blocks < _FEWEST_BLOCKS or not (estimate or (self.refine and self.search)):
            return None
        segment = replace(schedule.segment, items=zero_non_finite(schedule.segment.items))
        timing, first = find_timing(segment.items, waveform), segment.offset
        backoff = demodulator.controller.backoff
        if not (timing.found and backoff.allows(first, not self._is_hopeless(old, timing))):
            return None
        timing = timing.cut_at_zero(waveform)
        opening = Blocks.cut(
            segment.read(first, first + SHORTEST_SEGMENT * self._period), waveform, timing, first
        )
        error = max(self._removed.error, LEAST_CFO_ERROR)
        left = CfoEstimate(self._residual, error, self._removed.method)
        # The synchroniser follows the sample clock.
        check = replace(coarse_check(opening, left, None), drift=0.0)
        fading = bool(self.refine and check.fading)
        known = {
            "fading": fading,
            "estimated": bool(estimate and (self._current or not self.refine)),
        }
        known["search_first"] = bool(self.search)
        conditions = Conditions.of(waveform, timing, refine=bool(self.refine), **known)
        stop = first + blocks * self._period
        signal = Held(
            waveform,
            first,
            conditions,
            None,
            check,
            left,
            estimate,
            source=segment,
            stop=stop,
            timing=timing,
        )
        judge = partial(self._judge, replace(schedule, segment=segment))
        demodulator.acquirer.refine = bool(self.refine)
        demodulator.controller.notify(Event.LOST)
        return at_once(demodulator.acquire(signal, judge))

    def _outputs(self, segment: Segment) -> Iterator[Output]:
        """Take a long segment whole while all is steady, and else in parts, each locked alone."""
        period, before = self._link.waveform.block_length, self._lock
        segment = with_estimates_advanced(segment, period)
        if before and before.steady and segment.items.shape[1] > SEGMENT_BLOCKS * period:
            saved = replace(before, tracker=before.tracker.copy()), self._removed
            # A fault lasts, so on a steady channel the last frame can speak for those before it.
            lock = self._follow(self._read_tags(segment), last_frame_only=True)
            if lock and lock.steady:
                yield self._adopt(segment, lock)
                return
            self._lock, self._removed = saved
        yield from map(self._process, segment.split(SEGMENT_BLOCKS, period))

    def _process(self, segment: Segment) -> Output:
        lock = self._follow(schedule := self._read_tags(segment))
        if not (lock and lock.sound):
            rival = self._acquire(schedule, lock)
            if rival and not (lock and lock.aligned and sum(rival.passed) < sum(lock.passed)):
                lock, self._renewal = rival, Renewal(self._link.cells)
        return self._adopt(segment, lock)

    def _adopt(self, segment: Segment, lock: SegmentLock | None) -> Output:
        waveform, segment = self._link.waveform, segment.with_readings("estimate", {})
        if offsets := segment.readings("cfo"):
            segment = segment.with_readings("cfo", {segment.offset: offsets[-1][1]})
        self._lock = lock if lock and lock.aligned else None
        self._current &= not (lock and lock.sound)
        if lock and any(lock.passed):
            self._demodulator.controller.restart()
            self._residual = lock.tracker.cfo
        if lock is None or not lock.tracker.healthy:
            self._report(segment, {"locked": False})
            return segment.output()

        tracker, scale = lock.tracker, 1 / transmit_gain(waveform)  # that of the deframer
        channel = channel_tag(
            lock.track.responses, tracker.noise_variance, scale, lock.origin.taps, waveform
        )
        status = {
            "locked": lock.aligned,
            "cfo": self._removed.offset + tracker.cfo,
            "snr_db": tracker.snr_db,
            "response": channel["response"],
            "method": lock.origin.method,
            "cfo_method": self._removed.method or None,
            "refined": lock.origin.taps is None,
        }
        self._report(segment, status)
        steadied = join_blocks(lock.track.steadied)
        return segment.output(steadied, channel=channel, place=lock.frame_position)
