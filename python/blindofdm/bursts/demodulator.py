"""`demodulate_bursts`, and the streaming object behind it."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.analyzer import MIN_SAMPLES
from ..analysis.steadiness import is_steady
from ..arrays import Array, as_antennas
from ..blas import one_blas_thread
from ..checks import real_number
from ..dsp.hold import SampleHold
from ..dsp.tuning import Tuning
from ..errors import InputError
from ..sync.front_end import FrontEnd
from ..sync.symbol_clock import Layout
from ..waveform import Waveform
from ..waveform.cells import check_blind_reception
from ..waveform.description import whole_number
from .identify import Identity, identify, unit_gain
from .reader import Reader
from .result import Burst

# Samples on which the signal is sought, in turn. The last length then slides along the stream.
_EXCERPTS = (1 << 16, 1 << 18, 1 << 20)
# A layout that has given nothing for so many samples is sought anew, as after a radio was retuned.
_PATIENCE = 1 << 22
_PIECE_SAMPLES, _SHORTEST_PIECE, _LONGEST_PIECE = 1 << 19, 64, 1024
_CHUNK = 1 << 16


class BurstDemodulator:
    """Takes a stream's (antennas, time) samples as they come, and returns its bursts in order.

    With no `waveform`, it finds one. A long signal comes in pieces of about `piece_blocks`. Memory
    is flat, and the bursts do not depend on how the stream is cut into calls.
    """

    def __init__(
        self,
        waveform: Waveform | None = None,
        sample_rate: float | None = None,
        antennas: int = 1,
        piece_blocks: int | None = None,
    ) -> None:
        self.sample_rate = sample_rate and real_number("sample_rate", sample_rate, 1e-3, 1e12)
        self._piece_blocks = piece_blocks and whole_number(
            "piece_blocks", piece_blocks, 64, 1 << 16
        )
        self._antennas, self._given = antennas, waveform is not None
        self._raw, self._attempt = SampleHold(antennas), 0
        self.identity: Identity | None = None
        self._suspected = False
        self._fed = self._understood = 0
        if waveform is not None:
            if not isinstance(waveform, Waveform):
                raise InputError(f"waveform must be a Waveform or None, not {waveform!r}")
            even = waveform.replace(guard_pattern=())
            check_blind_reception(even.replace(cell_map=None), antennas)
            self._begin(Identity(Tuning(), Layout(even, waveform.guard_lengths, fixed_band=True)))

    def _begin(self, identity: Identity) -> None:
        self.identity, self._gain = identity, np.float32(0)
        layout, tuning = identity.layout, identity.tuning
        self._front = FrontEnd(layout.waveform, self._antennas, tuning, foreign=True)
        self._origin = self._fed = self._understood = self._raw.start
        usual = _PIECE_SAMPLES // (layout.size * self._antennas)
        blocks = self._piece_blocks or min(max(usual, _SHORTEST_PIECE), _LONGEST_PIECE)
        self._patience = max(_PATIENCE, 3 * blocks * layout.period * tuning.ratio)
        self._reader = Reader(self._front, layout, blocks)
        self._reader.finder.last_sure = identity.tracker

    def process(self, samples: ArrayLike) -> list[Burst]:
        """Take more samples, and return the bursts that they complete."""
        array, bursts = as_antennas(samples), []
        if len(array) != self._antennas:
            raise InputError(f"expected samples of {self._antennas} antenna(s), not {len(array)}")
        for first in range(0, array.shape[1], _CHUNK):
            self._raw.append(array[:, first : first + _CHUNK])
            bursts += self._advance()
        return bursts

    def flush(self) -> list[Burst]:
        """End the stream, and return the bursts that were still held."""
        self._raw.ended = True
        return self._advance()

    def _advance(self) -> list[Burst]:
        bursts: list[Burst] = []
        raw = self._raw
        with one_blas_thread:
            while self.identity or self._seek():
                # Whole chunks keep every decision at the same sample, however the input was cut.
                stop = min(self._fed + _CHUNK, raw.end)
                if stop < self._fed + _CHUNK and not raw.ended:
                    break
                stale = not self._given and stop - self._understood > self._patience
                last = stale or (raw.ended and stop == raw.end)
                bursts += self._feed(raw.read(self._fed, stop), last)
                self._fed = stop
                raw.release(stop)
                if last:
                    self.identity = None if stale else self.identity
                    if not stale:
                        break
        return bursts

    def _feed(self, samples: Array, last: bool) -> Iterator[Burst]:
        if not self._gain and samples.any():
            self._gain = unit_gain(samples)
        self._front.push(samples * self._gain)
        if last:
            self._front.finish()
        for piece in self._reader.read():
            burst = piece.burst(self._origin, self._front.tuning, self.sample_rate)
            burst = replace(burst, response=burst.response / self._gain)
            if not burst.doubtful:
                self._understood = burst.first_sample + burst.samples
            yield burst

    def _seek(self) -> bool:
        """Look for a signal in what is held, and tell whether one was found."""
        raw = self._raw
        while True:
            longest = self._attempt >= len(_EXCERPTS) - 1
            length = _EXCERPTS[min(self._attempt, len(_EXCERPTS) - 1)]
            stop = raw.start + length // math.ceil(math.sqrt(self._antennas))
            if stop > raw.end and not raw.ended:
                return False
            last, stop = stop >= raw.end and raw.ended, min(stop, raw.end)
            samples = raw.read(raw.start, stop)
            # What goes on steadily has been searched already.
            spared = (
                self._attempt and not self._suspected and is_steady(samples * unit_gain(samples))
            )
            found = None if spared or stop - raw.start < MIN_SAMPLES else identify(samples)
            self._suspected = found is not None
            if found and (found.confirmed or self._attempt or last):
                self._attempt = 0
                self._begin(found)
                return True
            self._attempt += 1
            if last:
                raw.release(stop)
                return False
            if longest:  # a burst that the end has cut is seen again
                raw.release(stop - (stop - raw.start) // 8)


def demodulate_bursts(
    samples: ArrayLike, waveform: Waveform | None = None, sample_rate: float | None = None
) -> Iterator[Burst]:
    """Yield every OFDM burst in (time,) or (antennas, time) samples, and a long one in pieces.

    With no `waveform`, nothing need be known. `sample_rate` only adds the figures in hertz.
    """
    array = as_antennas(samples)
    demodulator = BurstDemodulator(waveform, sample_rate, len(array))

    def bursts() -> Iterator[Burst]:
        for first in range(0, array.shape[1], _CHUNK):
            yield from demodulator.process(array[:, first : first + _CHUNK])
        yield from demodulator.flush()

    return bursts()
