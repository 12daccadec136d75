"""Segments: the runs of whole blocks on which the receiver's stages work."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..arrays import Array
from ..blas import one_blas_thread
from .stage import TAG_PREFIX, Output, Stage, Tag

SEGMENT_BLOCKS, SHORTEST_SEGMENT = 128, 32  # a shorter one has too few pilots to lock on
SEGMENT = "segment"
# A tag with this field is a reading of a running average, which may stand on any block of a segment
# without ending it. The field counts the blocks, up to that one, since the reading before.
COVERS = "covers"


def _is_reading(value: Any) -> bool:
    return isinstance(value, dict) and COVERS in value


@dataclass(frozen=True)
class Segment:
    """Whole blocks from stream `offset` on, and the tags on the first item, without the prefix.

    `inner` has the readings on later items, by their offset.
    """

    offset: int
    items: Array
    tags: dict[str, Any]
    inner: dict[int, dict[str, Any]] = field(default_factory=dict)

    @property
    def follows(self) -> bool:
        """Whether the last segment ends exactly where this one starts."""
        return bool(self.tags.get(SEGMENT, {}).get("follows", True))

    @property
    def position(self) -> int:
        """Where it began in the synchroniser's input."""
        return int(self.tags.get(SEGMENT, {}).get("position", self.offset))

    @property
    def slip(self) -> int:
        """The samples left out before this segment, or repeated, to follow the sample clock."""
        return int(self.tags.get(SEGMENT, {}).get("slip", 0))

    @property
    def starts(self) -> bool:
        """Whether a new signal starts here, of which nothing is known yet."""
        return not (self.follows or self.slip)

    @property
    def last(self) -> bool:
        """Whether the signal ends with this segment."""
        return bool(self.tags.get(SEGMENT, {}).get("last", False))

    def read(self, first: int, stop: int) -> Array:
        """Return the segment's items between two stream offsets."""
        return np.ascontiguousarray(self.items[:, first - self.offset : stop - self.offset])

    def part(self, first: int, stop: int, period: int) -> "Segment":
        """Return some blocks of samples. Only a part from the first block on keeps the tags."""
        start, end = self.offset + first * period, self.offset + stop * period
        own = {**self.tags.get(SEGMENT, {}), "blocks": stop - first}
        own |= {"follows": True, "slip": 0} if first else {}
        own["position"] = self.position + first * period
        own["last"] = self.last and stop * period == self.items.shape[1]
        tags = {**(self.inner.get(start, {}) if first else self.tags), SEGMENT: own}
        inner = {at: some for at, some in self.inner.items() if start < at < end}
        return Segment(start, self.items[:, first * period : stop * period], tags, inner)

    def split(self, blocks: int, period: int) -> list["Segment"]:
        """Cut samples into equal segments of about so many blocks."""
        total = self.items.shape[1] // period
        count = round(total / blocks)
        edges = pairwise(total * edge // count for edge in range(count + 1))
        return [self.part(*pair, period) for pair in edges] if count > 1 else [self]

    def readings(self, name: str) -> list[tuple[int, Any]]:
        """Return the offset and the value of each tag of this name, in order."""
        everywhere = {self.offset: self.tags, **self.inner}
        return [(at, everywhere[at][name]) for at in sorted(everywhere) if name in everywhere[at]]

    def with_readings(self, name: str, values: Mapping[int, Any]) -> "Segment":
        """Return the segment with these `values`, by offset, as its only tags of this name."""
        everywhere = {
            at: {key: value for key, value in tags.items() if key != name}
            for at, tags in {self.offset: self.tags, **self.inner}.items()
        }
        for at, value in values.items():
            everywhere.setdefault(at, {})[name] = value
        first = everywhere.pop(self.offset)
        return replace(
            self, tags=first, inner={at: tags for at, tags in everywhere.items() if tags}
        )

    def output(
        self, items: Array | None = None, offset: int | None = None, **changes: Any
    ) -> Output:
        """Return the segment with other items, and with tags added or, by None, dropped.

        Readings inside it stay only with its own items.
        """
        tags = [
            Tag(self.offset if offset is None else offset, TAG_PREFIX + name, value)
            for name, value in {**self.tags, **changes}.items()
            if value is not None
        ]
        if items is not None:
            return Output(items, tags)
        for at in sorted(self.inner):
            tags += [Tag(at, TAG_PREFIX + name, value) for name, value in self.inner[at].items()]
        return Output(self.items, tags)


class Segmenter:
    """Gathers a stream into the segments that its tags mark, or else into ones of its own."""

    def __init__(self, block_items: int) -> None:
        self._block_items = block_items
        self._pieces: deque[Array] = deque()
        self._tags: dict[int, dict[str, Any]] = {}
        self._cuts: set[int] = set()  # where a tag is that is no reading
        self._start = self._stop = 0

    def push(self, items: Array, tags: Sequence[Tag]) -> Iterator[Segment]:
        """Yield the segments that these items complete. They may be views of the items."""
        self._pieces.append(items)
        self._stop += items.shape[1]
        for offset, key, value in tags:
            self._tags.setdefault(offset, {})[key.removeprefix(TAG_PREFIX)] = value
            if not _is_reading(value):
                self._cuts.add(offset)
        while self._start + (length := self._next_length()) <= self._stop:
            yield self._take(length)
        if self._pieces:
            self._pieces[-1] = self._pieces[-1].copy()

    def finish(self) -> Iterator[Segment]:
        if whole := (self._stop - self._start) // self._block_items:
            yield self._take(whole * self._block_items)

    def _next_length(self) -> int:
        start, unit = self._start, self._block_items
        blocks = self._tags.get(start, {}).get(SEGMENT, {}).get("blocks", SEGMENT_BLOCKS)
        tagged = [(offset - start) // unit for offset in self._cuts if offset >= start + unit]
        return max(min([blocks, *tagged]), 1) * unit

    def _take(self, length: int) -> Segment:
        parts, missing = [], length
        while missing:
            piece = self._pieces.popleft()
            parts.append(piece[:, :missing])
            if piece.shape[1] > missing:
                self._pieces.appendleft(piece[:, missing:])
            missing -= parts[-1].shape[1]
        items = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        start, self._start = self._start, self._start + length
        own = {at: self._tags.pop(at) for at in sorted(self._tags) if at < self._start}
        inner = {at: tags for at, tags in own.items() if at > start and at not in self._cuts}
        segment = Segment(start, items, own.get(start, {}), inner)
        self._cuts = {at for at in self._cuts if at >= self._start}
        return segment


class SegmentStage(Stage):
    """A stage that needs a whole segment before it gives any of it."""

    uses_blas = True

    def __init__(self, block_items: int) -> None:
        self._segmenter = Segmenter(block_items)
        self.on_report: Callable[[dict[str, Any]], None] | None = None
        """If set, it is given what was found in each segment, for display."""

    def push(self, items: Array, tags: Sequence[Tag] = ()) -> list[Output]:
        return self._process_all(self._segmenter.push(items, tags))

    def finish(self) -> list[Output]:
        return self._process_all(self._segmenter.finish())

    def _process_all(self, segments: Iterable[Segment]) -> list[Output]:
        return self._in_one_thread(out for segment in segments for out in self._outputs(segment))

    def _in_one_thread(self, outputs: Iterable[Output]) -> list[Output]:
        with one_blas_thread if self.uses_blas else nullcontext():
            return list(outputs)

    def _outputs(self, segment: Segment) -> Iterator[Output]:
        yield self._process(segment)

    def _process(self, segment: Segment) -> Output:
        raise NotImplementedError

    def _report(
        self, segment: Segment, findings: dict[str, Any], part: tuple[int, int] | None = None
    ) -> None:
        """`part` is the first and the past-the-last offset that they are for, if not all."""
        if self.on_report:
            first, stop = part or (segment.offset, segment.offset + segment.items.shape[1])
            shift = segment.position - segment.offset
            self.on_report({**findings, "position": first + shift, "end": stop + shift})
