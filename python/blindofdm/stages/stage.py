"""`Stage`: what a block needs from the object that does its work."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..arrays import Array

TAG_PREFIX = "blindofdm_"
_IDLE_SECONDS = 0.2  # without input, before a stage is paused


class Tag(NamedTuple):
    """A value that belongs to one item, counted from the start of its stream: a stream tag."""

    offset: int
    key: str
    value: Any


class Output(NamedTuple):
    """Items shaped (ports, count) or (ports, count, width), and the tags on them."""

    items: Array
    tags: Sequence[Tag] = ()


class Stage:
    """Turns one stream into another. The result does not depend on how the input is cut."""

    can_pause = False
    """Whether `pause` may have something to send."""
    takes_turns = False
    """Whether its work is many small steps, which threads running at once would only hinder."""
    takes_long_turns = False
    """The same, for a stage whose turn may last too long for a transmitter to wait."""
    more = False
    """Whether further input is already waiting. It is set before each `push`."""

    def reads(self, key: str) -> bool:
        """Tell whether tags with this key are for `push`. Others pass by, through `place`."""
        return key.startswith(TAG_PREFIX)

    def push(self, items: Array, tags: Sequence[Tag] = ()) -> list[Output]:
        """Take more items, which are valid only during the call, and the tags on them."""
        raise NotImplementedError

    def patience(self, dry_seconds: float) -> float | None:
        """With no input for so long, return the seconds until `pause` is due, if it will be."""
        return max(_IDLE_SECONDS - dry_seconds, 0.0) if self.can_pause else None

    def pause(self) -> list[Output]:
        """Send what would otherwise wait for input that may be long in coming."""
        return []

    def finish(self) -> list[Output]:
        """End the stream, and return what was still held."""
        return []

    def place(self, offset: int) -> int | None:
        """Return the output item that stands for an input item, or None until that is known.

        Offsets are asked for in ascending order, after the call that took or released them.
        """
        return offset
