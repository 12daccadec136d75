"""Segments: the runs of whole blocks on which the receiver's stages work, one estimate each."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from .stage import NOTE_PREFIX, Note, Output, Stage

SEGMENT_BLOCKS = 128
SEGMENT = "segment"


@dataclass(frozen=True)
class Segment:
    """Whole blocks from stream `offset` on, and the notes on the first item, without the prefix."""

    offset: int
    items: Array
    facts: dict[str, Any]

    @property
    def follows(self) -> bool:
        """Whether the last segment ends exactly where this one starts."""
        return bool(self.facts.get(SEGMENT, {}).get("follows", True))

    @property
    def last(self) -> bool:
        """Whether the signal ends with this segment."""
        return bool(self.facts.get(SEGMENT, {}).get("last", False))

    def output(self, items: Array | None = None, **changes: Any) -> Output:
        """Return the segment with other items, and with facts added or, by None, dropped."""
        facts = {**self.facts, **changes}
        notes = [
            Note(self.offset, NOTE_PREFIX + name, value)
            for name, value in facts.items()
            if value is not None
        ]
        return Output(self.items if items is None else items, notes)


class Segmenter:
    """Gathers a stream into the segments that its notes mark, or else into ones of its own."""

    def __init__(self, block_items: int) -> None:
        self._block_items = block_items
        self._pieces: list[Array] = []
        self._facts: dict[int, dict[str, Any]] = {}
        self._start = self._stop = 0

    def push(self, items: Array, notes: Sequence[Note]) -> Iterator[Segment]:
        self._pieces.append(items.copy())
        self._stop += items.shape[1]
        for offset, key, value in notes:
            self._facts.setdefault(offset, {})[key.removeprefix(NOTE_PREFIX)] = value
        while self._start + (length := self._next_length()) <= self._stop:
            yield self._take(length)

    def finish(self) -> Iterator[Segment]:
        if whole := (self._stop - self._start) // self._block_items:
            yield self._take(whole * self._block_items)

    def _next_length(self) -> int:
        start, unit = self._start, self._block_items
        blocks = self._facts.get(start, {}).get(SEGMENT, {}).get("blocks", SEGMENT_BLOCKS)
        noted = [(offset - start) // unit for offset in self._facts if offset >= start + unit]
        return max(min([blocks, *noted]), 1) * unit

    def _take(self, length: int) -> Segment:
        held = self._pieces[0] if len(self._pieces) == 1 else np.concatenate(self._pieces, axis=1)
        segment = Segment(self._start, held[:, :length], self._facts.get(self._start, {}))
        self._pieces, self._start = [held[:, length:]], self._start + length
        self._facts = {key: facts for key, facts in self._facts.items() if key >= self._start}
        return segment


class SegmentStage(Stage):
    """A stage that keeps the number of items, and needs a whole segment before it gives any."""

    def __init__(self, block_items: int) -> None:
        self._segmenter = Segmenter(block_items)
        self.on_report: Callable[[dict[str, Any]], None] | None = None
        """If set, it is given what was found in each segment, for display."""

    def push(self, items: Array, notes: Sequence[Note] = ()) -> list[Output]:
        return [self._process(segment) for segment in self._segmenter.push(items, notes)]

    def finish(self) -> list[Output]:
        return [self._process(segment) for segment in self._segmenter.finish()]

    def _process(self, segment: Segment) -> Output:
        raise NotImplementedError

    def _report(self, segment: Segment, findings: dict[str, Any]) -> None:
        if self.on_report:
            position = segment.facts.get(SEGMENT, {}).get("position", segment.offset)
            self.on_report({**findings, "position": position})
