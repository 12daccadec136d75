"""Sets of bytes in a stream, as sorted (start, stop) ranges that do not touch."""

from collections.abc import Iterable

Range = tuple[int, int]


def united(ranges: Iterable[Range]) -> list[Range]:
    """Return the set of bytes that any of these ranges holds."""
    result: list[Range] = []
    for start, stop in sorted(ranges):
        if result and start <= result[-1][1]:
            result[-1] = result[-1][0], max(stop, result[-1][1])
        elif start < stop:
            result.append((start, stop))
    return result


def gaps(ranges: Iterable[Range], start: int, stop: int) -> list[Range]:
    """Return the set of bytes from `start` to `stop` that none of these ranges holds."""
    result = []
    for first, last in [*united(ranges), (stop, stop)]:
        if start < min(first, stop):
            result.append((start, min(first, stop)))
        start = max(start, last)
    return result
