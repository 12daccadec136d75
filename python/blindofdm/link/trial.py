"""Stream framing's judge of an attempt: the pilots align its frames, and the packets check it."""

from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from ..acquisition import budget
from ..acquisition.alignment import PILOT_BLOCKS, Alignment, find_alignments
from ..acquisition.attempts import Attempt, Effort
from ..acquisition.controller import Judgement, Verdict
from ..acquisition.result import Acquisition, SignalState
from ..acquisition.signal import Signal
from ..demodulation.demodulator import Demodulator
from ..demodulation.lock import Lock
from ..dsp.hold import Waiting
from ..sync.front_end import FrontEnd
from ..tracking.tracker import track_around
from .frames import FrameReader, Frames

_RIVAL_ALIGNMENTS = 3
_FADED = 0.02  # of the usual SINR: pilots so weak cannot align a signal that decodes well
_DECODED_IN_A_TRACKING = 3  # frames that take as long to decode as one to track


@dataclass
class Candidate:
    """A lock on trial, and the `frames` that it has decoded so far, from `since` on.

    Its first block has `frame_position`, and its pilots may be `certain`.
    """

    acquisition: Acquisition
    lock: Lock
    frame_position: int
    certain: bool
    since: float
    frames: list[Frames] = field(default_factory=list)
    resumed: bool = False

    @property
    def passed(self) -> list[float]:
        """The middles of the new packets that passed."""
        middles = (at for frames in self.frames for at in compress(frames.middles, frames.passed))
        return [middle for middle in middles if middle > self.since]

    def frame_after(self, position: float) -> Frames | None:
        """Return the first frame whose middle lies after a stream index."""
        frames = (frame for several in self.frames for frame in several.one_by_one())
        return next(
            (one for one in frames if one.grid.position + one.grid.end > 2 * position), None
        )

    @property
    def is_past_help(self) -> bool:
        """Whether no better fit to a steady channel would decode what this one does not.

        Either another packet has passed, or the right pilots end within a frame.
        """
        if self.passed or not (self.certain and self.frames):
            return bool(self.passed)
        frame = self.frame_after(self.lock.start.position + self.frames[0].link.frame_length / 2)
        return frame is not None and not frame.aligned


@dataclass
class Trial:
    """Wants a packet that passes after `since`, or the one whose middle is `needed`."""

    demodulator: Demodulator
    front: FrontEnd
    reader: FrameReader
    since: float
    needed: float | None = None

    def _satisfied(self, found: Candidate) -> bool:
        reach = self.reader.link.packet_length / 2
        return any(self.needed is None or abs(at - self.needed) < reach for at in found.passed)

    def _alignments(
        self, acquisition: Acquisition, start: SignalState, signal: Signal
    ) -> Waiting[list[tuple[Alignment, int]]]:
        """Return the alignments that are worth a trial, each with the start's frame position."""
        link, fit, check = self.reader.link, acquisition.fit, signal.coarse
        period, known, before = link.waveform.block_length, None, acquisition.middle
        if check and check.frame_position is not None and link.waveform.transmitters == 1:
            later = round((acquisition.blocks.start - check.blocks.start) / period)
            known = check.frame_position + later
        alignments = find_alignments(fit.symbols, fit.sinr, link.cells, frame_position=known)
        if known is None and not alignments[0].certain:
            yield from self.front.wait(start.position + PILOT_BLOCKS * period)
            self.demodulator.budget.spend(budget.TRIAL)
            before, around, options = PILOT_BLOCKS, (PILOT_BLOCKS,) * 2, self.demodulator.options
            track, _ = track_around(link.waveform, start, options, self.front, around)
            alignments = find_alignments(track.symbols, track.sinr, link.cells, _RIVAL_ALIGNMENTS)
        faded = fit.sinr[:, link.waveform.pilot_positions].max() < _FADED * np.median(fit.sinr)
        if faded and not alignments[0].certain and (found := (yield from self._by_check(start))):
            return [(found, found.frame_position)]
        # With the pilots in a fade, the runners-up get a trial too.
        kept = alignments[:1] if alignments[0].certain else alignments
        return [(one, (one.frame_position + before) % link.frame_blocks) for one in kept]

    def _by_check(self, start: SignalState) -> Waiting[Alignment | None]:
        """Try every frame position and rotation against the packets' check, as the budget allows.

        An echo as strong as the first path can put a null on every pilot.
        """
        link, demodulator = self.reader.link, self.demodulator
        frame, symmetry = link.frame_blocks, link.waveform.constellation.symmetry
        price = symmetry * frame * budget.tracking_price(frame, False) // _DECODED_IN_A_TRACKING
        if link.waveform.transmitters > 1 or not demodulator.budget.buy(price, start.position):
            return None
        yield from self.front.wait(start.position + link.frame_length)
        track, _ = track_around(
            link.waveform, start, demodulator.options, self.front, (frame, frame)
        )
        for rotation in np.exp(2j * np.pi * np.arange(symmetry) / symmetry).astype(np.complex64):
            cells = track.symbols * rotation
            for first in range(frame):
                blocks = slice(first, first + frame)
                if any(self.reader.decoder.decode(cells[blocks], track.sinr[blocks])[0]):
                    return Alignment(-first % frame, np.zeros(1, int), np.array([rotation]), 0.0)
        return None

    def lock(self, start: SignalState, frame_position: int, clear_pilots: bool) -> Lock:
        known = self.demodulator, self.front, self.reader.link.cells
        return Lock(*known, start, frame_position, self.since, clear_pilots)

    def _decoded(self, found: Candidate) -> Waiting[Candidate]:
        """Decode the frames near the start, or until the trial is satisfied."""
        lock, link = found.lock, self.reader.link
        price = budget.TRIAL + budget.tracking_price(link.frame_blocks, lock.start.fading)
        self.demodulator.budget.spend(price)
        while lock.position < lock.start.position + link.frame_length and not self._satisfied(
            found
        ):
            yield from self.front.wait(lock.tracker.needed[1])
            if grid := lock.advance():
                found.frames.append(self.reader.read(lock, grid))
        return found

    def _restarted(self, found: Candidate, start: SignalState) -> Waiting[Candidate]:
        lock = self.lock(start, found.frame_position, found.lock.clear_pilots)
        return self._decoded(replace(found, lock=lock, frames=[]))

    def _unswapped(self, found: Candidate) -> Waiting[Candidate]:
        """Try spread symbols with I and Q swapped, which their pilots do not show."""
        waveform = self.reader.link.waveform
        if not found.certain or len(waveform.null_carriers) or waveform.fft_size % 2:
            return found
        self.front.swap()
        other = yield from self._restarted(found, found.lock.start.mirrored())
        if self._satisfied(other):
            return other
        self.front.swap()
        return found

    def _corrected(self, found: Candidate) -> Waiting[Candidate]:
        """Return the candidate with the carriers' rotations that its code and its bits show.

        Even one that passes may have a few carriers wrong, which would cost it margin for good.
        """
        link, start = self.reader.link, found.lock.start
        frames = (frame for several in found.frames for frame in several.one_by_one())
        frame = next((one for one in frames if any(one.passed)), None)
        frame = frame or found.frame_after(start.position - link.frame_length / 4)
        if link.fec == "none" or link.waveform.transmitters > 1 or start.fading or not frame:
            return found
        factors = None
        if not any(frame.passed):
            self.demodulator.budget.spend(budget.ROTATIONS)
            factors = self.reader.decoder.likeliest_rotations(frame.grid.cells, frame.grid.sinr)
        if (factors := self.reader.corrections(frame.grid, factors)) is None:
            return found
        other = yield from self._restarted(found, replace(start, response=start.response / factors))
        return other if self._satisfied(other) else found

    def _candidate(self, acquisition: Acquisition, signal: Signal) -> Waiting[Candidate]:
        """Return the acquisition's alignment that satisfies the trial, or else its likeliest."""
        start, candidates = acquisition.state(fading=signal.conditions.fading), []
        for alignment, frame_position in (yield from self._alignments(acquisition, start, signal)):
            # A fit to a few blocks has too few pilots to be certain, however clear they are.
            clear = alignment.certain or start.fading
            lock = self.lock(alignment.apply(start), frame_position, clear)
            found = Candidate(acquisition, lock, frame_position, alignment.certain, self.since)
            candidates.append(found)
            if self._satisfied((yield from self._decoded(found))):
                break
        else:
            found = candidates[0]
        if self.reader.link.waveform.precoder == "sc":
            return found if found.passed else (yield from self._unswapped(found))
        return (
            found if self.demodulator.options.hold_channel else (yield from self._corrected(found))
        )

    def judge(
        self, acquisition: Acquisition, signal: Signal, attempt: Attempt
    ) -> Waiting[Judgement[Candidate]]:
        found = yield from self._candidate(acquisition, signal)
        found.resumed = attempt.effort is Effort.RESUMED
        if self._satisfied(found):
            return Judgement(Verdict.ACCEPTED, found)
        rough = attempt.effort is Effort.QUICK and found.passed
        if found.is_past_help and not (signal.conditions.fading or rough):
            return Judgement(Verdict.HOPELESS)
        # One side of the centre may hold only the other's alias, with the right pilots.
        if found.certain and self.needed is None and self.front.sides == 1 and not found.resumed:
            return Judgement(Verdict.PLAUSIBLE, found, found.lock.tracker.snr_db)
        return Judgement(Verdict.REJECTED)
