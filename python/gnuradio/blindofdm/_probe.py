"""From the fields of messages to the streams that GNU Radio's displays take."""

from collections import deque
from collections.abc import Sequence
from functools import partial

import gnuradio.gr as gr
import numpy as np

from blindofdm import InputError
from blindofdm.arrays import Array
from blindofdm.waveform import MAX_FFT_SIZE
from blindofdm.waveform.description import whole_number

from ._lifetime import KeptAlive
from ._ports import Inbox, Ports, reserve
from ._values import Pmt, field

_HISTORY = 256  # messages by which one input may be ahead of another
_BACKLOG = 1024  # items; a display that falls further behind skips the oldest


def _decibels(values: Array) -> Array:
    """Return the first antenna pair's gain about its mean, as a blind estimate has no scale."""
    power = np.abs(values.reshape(len(values), -1)[:, 0]) ** 2
    return 10 * np.log10(np.maximum(power / (power.mean() or 1), 1e-10))


class probe(KeptAlive, gr.sync_block):
    """Gives field `keys[i]` of the dictionaries on message input i as floats on output i.

    Each message gives one item on every output: its latest value, of `length` floats. Messages with
    a `position` are shown in step. A complex array such as `response` is given in decibels. The
    inputs are `in`, or `in0`, `in1` and so on.
    """

    def __init__(self, keys: str | Sequence[str] = ("snr_db",), length: int = 1) -> None:
        keys = [keys] if isinstance(keys, str) else keys
        if not isinstance(keys, list | tuple) or not all(isinstance(key, str) for key in keys):
            raise InputError(f"keys must be a list of names, such as ['snr_db'], not {keys!r}")
        length = whole_number("length", length, 1, MAX_FFT_SIZE)
        outputs = Ports(whole_number("the number of keys", len(keys), 1, 64), np.float32, length)
        gr.sync_block.__init__(self, "blindofdm_probe", None, outputs.types)
        reserve(self, outputs, max((1 << 14) // length, 2))
        self._length = length
        # A NaN would stay for good in the average of a vector sink.
        self._unknown = np.full(length, np.nan if length == 1 else 0)
        self._histories: list[deque[tuple[int | None, Array]]] = [
            deque([(None, self._unknown)], maxlen=_HISTORY) for _ in keys
        ]
        self._items: deque[Array] = deque(maxlen=_BACKLOG)
        self._inboxes = [
            Inbox(self, f"in{index}" if keys[1:] else "in", partial(self._take, index, key))
            for index, key in enumerate(keys)
        ]

    def _take(self, index: int, key: str, message: Pmt) -> None:
        if (value := field(message, key)) is None:
            # The estimates of a lock that is gone must not stay on display.
            if field(message, "locked") is not False:
                return
            value = self._unknown
        values = np.atleast_1d(value)
        values = _decibels(values) if values.dtype.kind == "c" else values.ravel()
        if values.dtype.kind not in "biuf" or len(values) != self._length:
            raise InputError(
                f"{key} must hold {self._length} numbers, the probe's length, and holds "
                f"{len(values)} of type {values.dtype}"
            )
        self._histories[index].append((field(message, "position"), values))
        self._items.append(self._contemporaries())

    def _contemporaries(self) -> Array:
        """Return each input's latest value, or that nearest to the position of the slowest one."""
        newest = [history[-1][0] for history in self._histories]
        now = min((position for position in newest if position is not None), default=0)
        for history in self._histories:
            while len(history) > 1:
                first, second = history[0][0], history[1][0]
                if first is not None and (second or 0) - now > max(now - first, 0):
                    break
                history.popleft()
        return np.array([history[0][1] for history in self._histories], np.float32)

    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        for inbox in self._inboxes:
            inbox.drain()
        count = min(len(self._items), len(output_items[0]))
        for row in range(count):
            for output, values in zip(output_items, self._items.popleft()):
                # The QT GUI Vector Sink draws the item after its first, even if that has yet to be
                # given. It would show zeros, and then what stood there one buffer earlier.
                output[row : row + 2] = values
        return count
