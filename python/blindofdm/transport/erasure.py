"""zfec's Reed-Solomon erasure code: any k of a group's 256 rows give its k rows of data."""

import importlib.util
import math
import warnings
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from ..checks import real_number
from ..errors import InputError
from ..packets.format import pseudo_random_bytes

ROWS = 256
MOST_DATA_ROWS = ROWS // 2  # so that repair packets alone can give a file
FOREVER = math.inf
_LARGEST_PACKET = 65000  # a repair packet must hold one, and its own fields
_HOW_TO_INSTALL = "install zfec, with `pip install zfec` or as Debian's python3-zfec"


@cache
def is_installed() -> bool:
    return importlib.util.find_spec("zfec") is not None


def can_repair() -> bool:
    """For a receiver, which goes on without the library, and warns."""
    if not is_installed():
        warnings.warn(f"repair packets came but cannot be used: {_HOW_TO_INSTALL}", stacklevel=1)
    return is_installed()


def checked_repair(repair: float | str, packet_size: int) -> float:
    """Return the repair packets for each data packet, from a number, its text, or "forever"."""
    if isinstance(repair, str):
        try:
            repair = FOREVER if repair.strip().lower() == "forever" else float(repair)
        except ValueError:
            raise InputError(
                f"repair must be a fraction such as 0.5, or forever, not {repair!r}"
            ) from None
    fraction = FOREVER if repair == FOREVER else real_number("repair", repair, 0, 10)
    if fraction and not is_installed():
        raise InputError(f"repair needs an erasure code: {_HOW_TO_INSTALL}")
    if fraction and packet_size > _LARGEST_PACKET:
        raise InputError(f"repair needs packets of at most {_LARGEST_PACKET} bytes")
    return fraction


def repair_count(fraction: float, packets: int) -> int:
    return math.ceil(round(fraction * packets, 6))  # 0.1 * 30 is a little over 3


@cache
def _coder(kind: str, data_rows: int) -> Any:
    import zfec

    return getattr(zfec, kind)(data_rows, ROWS)


def encode(data: Sequence[bytes], rows: Sequence[int]) -> list[bytes]:
    """Return those `rows` of the group whose first rows are `data`, all of one length."""
    return list(_coder("Encoder", len(data)).encode(tuple(data), tuple(rows)))


def decode(rows: Mapping[int, bytes], data_rows: int) -> list[bytes]:
    """Return the data from at least as many `rows`, by their numbers."""
    numbers = tuple(sorted(rows)[:data_rows])
    return list(_coder("Decoder", data_rows).decode(tuple(rows[at] for at in numbers), numbers))


class Groups:
    """Deals a file's packets into `count` groups, one row of consecutive packets after another.

    A fade then costs every group alike. Each row is dealt from another group on, so that losses
    with a period do not all fall on one. Zeros fill the last of the `data_rows`.
    """

    def __init__(self, packets: int) -> None:
        self.count = -(-packets // MOST_DATA_ROWS)
        self.data_rows = -(-packets // self.count)
        self.first_repair = self.data_rows * self.count
        self.places = ROWS * self.count
        self.shifts = (pseudo_random_bytes("groups", 4 * ROWS).view(">u4") % self.count).tolist()

    def group_of(self, sequence: int) -> int:
        return (sequence + self.shifts[sequence // self.count]) % self.count

    def sequence_of(self, row: int, group: int) -> int:
        return row * self.count + (group - self.shifts[row]) % self.count
