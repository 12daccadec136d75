"""Find where a signal is: the next one in a stream, or the clearest burst in a recording."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..dsp.hold import Waiting
from ..errors import NoSignalError
from ..waveform import Waveform
from .front_end import FrontEnd
from .timing import Timing, detection_score, find_timing, first_detection, first_faint, variance

FEWEST_BLOCKS = 8  # that are worth a look at the end of a stream
_LEAST_WINDOW = 32  # blocks
_GUARD_SAMPLES = 512  # that a detection window holds at least; enough for a signal at -3 dB
_RISE = 0.6  # of the later power; chance and fading seldom take a quarter of a window so low
# Blocks in a search window: the usual size first, then one for short bursts and one for weak ones.
_WINDOWS = (64, 16, 1024)
_SEARCHED_AT_ONCE = 64  # windows, once the first has shown nothing
_FAINT_WINDOWS = 2  # detection windows, in which a signal at -6 dB shows
_BRIDGED = 3  # silent blocks in a row that end a burst


class Detection(NamedTuple):
    """A window from stream index `position` that signal fills.

    It is `fresh` if noise came before it, or if the front end has changed.
    """

    position: int
    fresh: bool
    faint: bool = False
    """Only a window of `faint_window` samples shows it."""


def detection_window(waveform: Waveform) -> int:
    """Return the samples on which one decision rests."""
    return max(_LEAST_WINDOW, -(-_GUARD_SAMPLES // waveform.guard_length)) * waveform.block_length


def _rises(window: Array) -> bool:
    """Tell whether a signal begins inside the window, and so fills only part of it."""
    quarter = window.shape[1] // 4
    return variance(window[:, :quarter]) < _RISE * variance(window[:, quarter:])


class Detector:
    """Searches a stream stretch by stretch, and holds so many samples of `history` behind that.

    A stretch that gave nothing is surveyed for interference, and searched again if that changes
    the filter. It is also searched on each of the front end's sides. `on_quiet` is called after it.

    For bursts that last only `blocks`, the windows overlap, and a signal need not fill them.
    """

    def __init__(self, front: FrontEnd, history: int, blocks: int | None = None) -> None:
        self._front, self._history = front, history
        self._window = self._hop = detection_window(front.waveform)
        if blocks:
            self._window = blocks * front.waveform.block_length
            self._hop = self._window // 2
        self.on_quiet: Callable[[], None] = lambda: None
        self.faint_window = self._faint_from = 0
        self.begin(0)

    def listen_for_faint(self) -> None:
        """Look in long windows too, for a signal that no short one shows."""
        self.faint_window = _FAINT_WINDOWS * detection_window(self._front.waveform)

    def _find_faint(self, stop: int, closes: bool) -> Detection | None:
        """Search the long windows that end by `stop`, where the short ones have shown nothing.

        If a short one `closes` the search there, what is left counts as a window too.
        """
        front, window = self._front, self.faint_window
        if window and stop - self._faint_from >= window:
            self._faint_from += first_faint(
                front.read(self._faint_from, stop), front.waveform, window
            )
        left = stop - self._faint_from
        if not (window and left >= (window // 4 if closes else window)):
            return None
        shows = left >= window or find_timing(front.read(stop - left, stop), front.waveform).found
        return Detection(self._faint_from, True, True) if shows else None

    def begin(self, position: int, length: int = 0) -> None:
        """Start a stretch, since all before `position` is dealt with."""
        self._first, self._stop = position, position + (length or self._front.survey_length)
        self._surveyed, self._sides_left = False, self._front.sides - 1
        self._seen: Detection | None = None  # that gave nothing, which makes a survey urgent

    def _repeats_stretch(self, position: int) -> Waiting[bool]:
        front, first = self._front, position - self._front.survey_length
        first = min(first, self._seen.position) if self._seen else first  # a burst may be rare
        urgent = self._seen is not None and not front.filtering
        if not self._surveyed and front.survey_is_due(first, urgent):
            self._surveyed = True
            if (self._seen or not front.is_as_surveyed(first)) and (yield from front.survey(first)):
                return True
        if self._sides_left == 0:
            return False
        self._surveyed, self._sides_left = False, self._sides_left - 1
        front.change_side()
        return True

    def find(self, position: int) -> Waiting[Detection | None]:
        """Return the first signal from `position` on, or None at the end of the stream."""
        front, window, fresh = self._front, self._window, False
        least = min(FEWEST_BLOCKS * front.waveform.block_length, self._hop)
        began = self._faint_from = position
        while True:
            stop = yield from front.wait(position + window)
            if stop < position + least or position >= self._stop:
                if (yield from self._repeats_stretch(min(position, stop))):
                    position = began = self._faint_from = self._first
                    fresh = True
                    continue
                if stop < position + least:
                    return None
                held = max(self._first, position - front.survey_interval)
                self.begin(position, front.survey_interval)
                if front.skew_is_suspected:  # the next survey may yet mend this stretch too
                    self._first, self._stop = held, position + front.survey_length
                self.on_quiet()
            front.release(self._first - self._history)
            # All whole windows that are held are searched at once, but none beyond the stretch.
            width = stop - position
            most = (
                position
                + width
                + min(self._stop - 1 - position, _SEARCHED_AT_ONCE * self._hop * fresh)
            )
            # Short windows are judged against the two before, however the stream was cut.
            seen = min(position - began, 2 * self._hop) * (self._hop < window)
            samples = front.read(position - seen, min(most, max(stop, front.readable)))
            first = first_detection(samples, front.waveform, width, self._hop, seen)
            position, fresh = position + first - seen, fresh or first > seen
            found = first + width <= samples.shape[1]
            if faint := self._find_faint(position, found):
                self._seen = faint
                return faint
            if not found:
                continue
            if self._hop < window or not _rises(samples[:, first : first + width]):
                self._seen = Detection(position, fresh)
                return self._seen
            position += window // 4


def _clearest_window(samples: Array, waveform: Waveform) -> tuple[int, int, Timing]:
    length = samples.shape[1]
    for blocks in _WINDOWS:
        width = min(blocks * waveform.block_length, length)
        firsts = [*range(0, length - width, width // 2), length - width]
        first = max(firsts, key=lambda at: detection_score(samples[:, at : at + width], waveform))
        timing = find_timing(samples[:, first : first + width], waveform)
        if timing.found:
            return first, first + width, timing
    guard = "prefix" if waveform.guard == "cp" else "padding"
    raise NoSignalError(
        f"no signal found with {waveform.fft_size} bins and a {guard} of {waveform.guard_length}"
    )


def find_burst(samples: Array, waveform: Waveform) -> tuple[int, int]:
    """Return the first and past-the-last sample of the clearest unbroken stretch of signal."""
    period, guard = waveform.block_length, waveform.guard_length
    first, stop, timing = _clearest_window(samples, waveform)
    origin = (first + timing.first_block + guard // 4) % period - guard // 4
    count = (samples.shape[1] - origin + guard // 2) // period
    padded = np.pad(samples, ((0, 0), (guard, guard)))
    blocks = padded[:, guard + origin :][:, : count * period].reshape(-1, count, period)
    # The middle of a block is free of its neighbours, even if the timing is a little off.
    skipped = guard if waveform.guard == "cp" else 0
    power = blocks[..., skipped : waveform.fft_size + skipped // 2].var(axis=-1).mean(axis=0)
    inside = slice(first // period, stop // period)
    noise, level = timing.noise_variance, np.quantile(power[inside], 0.9)
    active = power > min(1.5 * noise + 0.03 * level, (noise + level) / 2)
    if level < 4 * noise:  # a single block is then too short to tell
        active = ndimage.median_filter(active, 5, mode="mirror")
    active = ndimage.binary_closing(np.pad(active, _BRIDGED), np.ones(_BRIDGED))[_BRIDGED:-_BRIDGED]
    labels, _ = ndimage.label(active)
    votes = np.bincount(labels[inside], weights=power[inside] * active[inside])
    members = np.flatnonzero(labels == votes.argmax())
    # The margins are under half a block, so the burst's own timing keeps exactly these blocks.
    begin, end = origin + members[0] * period, origin + (members[-1] + 1) * period
    return max(int(begin) - guard // 2, 0), min(int(end) + guard // 2, samples.shape[1])
