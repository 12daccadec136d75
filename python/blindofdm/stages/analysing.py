"""Blind analysis of a stream, one stretch at a time."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..analysis import Analysis, analyze
from ..analysis.analyzer import MIN_SAMPLES
from ..arrays import Array
from ..checks import real_number
from ..waveform.description import whole_number
from .stage import Output, Stage, Tag

MAX_LENGTH = 1 << 24


class Analysing(Stage):
    """Analyses `length` samples out of every `interval`, or with an interval of 0 only the first.

    A stream shorter than `length` is analysed when it ends.
    """

    def __init__(
        self,
        on_analysis: Callable[[Analysis], None],
        sample_rate: float | None,
        length: int,
        interval: int,
    ) -> None:
        self._on_analysis, self.sample_rate = on_analysis, sample_rate
        self._length = whole_number("length", length, MIN_SAMPLES, MAX_LENGTH)
        self._interval = interval and whole_number("interval", interval, length, 1 << 62)
        self._pieces: list[Array] = []
        self._position = 0
        self._start: int | None = 0

    @property
    def sample_rate(self) -> float | None:
        return self._sample_rate

    @sample_rate.setter
    def sample_rate(self, rate: float | None) -> None:
        self._sample_rate = real_number("sample_rate", rate, 1e-3, 1e12) if rate else None

    def push(self, items: Array, tags: Sequence[Tag] = ()) -> list[Output]:
        first, self._position = self._position, self._position + items.shape[1]
        while (start := self._start) is not None and start < self._position:
            stop = start + self._length
            self._pieces.append(items[:, max(start - first, 0) : stop - first].copy())
            if stop > self._position:
                break
            self._analyse(start)
            self._start = start + self._interval if self._interval else None
        return []

    def finish(self) -> list[Output]:
        if self._start == 0 and self._pieces:
            self._analyse(0)
        return []

    def _analyse(self, start: int) -> None:
        samples, self._pieces = np.concatenate(self._pieces, axis=1), []
        found = analyze(samples, self._sample_rate)
        self._on_analysis(replace(found, first_sample=start + found.first_sample))

    def place(self, offset: int) -> None:
        return None
