"""The symbol clock: where blocks lie, with a pattern of prefixes, and their cut into spectra."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from ..arrays import Array
from ..dsp.hold import SampleHold
from ..dsp.statistics import rows_at
from ..waveform import Waveform
from ..waveform.framing import carrier_powers, overlap_added, rotation
from .cfo.null_carriers import BLIND_RANGE, rank_offsets
from .clock import CRYSTAL_ERROR, delay_rotation, fine_drift
from .fourth_power import alignment
from .spur import find_spur
from .timing import Timing, find_timing

_SMALL_DELAY = 0.1  # samples over a window, which the loop follows whether true or not
_DEEPEST_NULL = 0.003  # of a carrier's power; below this, a null shows only leakage


def _whole(times: Array) -> Array:
    """Round so that a whole period stays one, even for times midway between two samples."""
    return round(times[0]) + np.rint(times - times[0]).astype(int)


@dataclass(frozen=True)
class Layout:
    """A waveform as it is received. The `guards` repeat in turn, and need not be whole samples.

    `cfo` is where carrier 0 usually lies, in spacings. With `fixed_band`, no burst has carriers
    other than the waveform's. Each guard has a `gap` of zeros beside its prefix. The blocks keep
    their phase about the carrier `centre`, which is likelier than its rivals by `centre_margin`.
    """

    waveform: Waveform
    guards: tuple[float, ...]
    cfo: float = 0.0
    fixed_band: bool = False
    gap: float = 0.0
    centre: float = 0.0
    centre_margin: float = math.inf

    @property
    def size(self) -> int:
        return self.waveform.fft_size

    @property
    def guard(self) -> int:
        """The whole samples of guard that every block has."""
        return self.waveform.guard_length

    @property
    def period(self) -> float:
        return self.size + sum(self.guards) / len(self.guards)

    @property
    def band(self) -> Array:
        """Every carrier from the lowest to the highest."""
        return np.arange(self.waveform.used_carriers[0], self.waveform.used_carriers[-1] + 1)

    @property
    def is_mixed(self) -> bool:
        """Whether a carrier mixes symbols, of several transmitters or through a DFT."""
        return self.waveform.transmitters > 1 or self.waveform.precoder == "sc"

    @cached_property
    def lateness(self) -> Array:
        """How much later than at an even period each body of the pattern comes."""
        late = np.cumsum(np.array(self.guards) + self.size - self.period)
        return late - late.mean()

    @cached_property
    def described(self) -> Waveform:
        """The waveform with its pattern of prefixes, if whole samples can state that."""
        whole = [round(guard) for guard in self.guards]
        exact = len(whole) > 1 and np.allclose(whole, self.guards)
        return self.waveform.replace(guard_pattern=whole) if exact else self.waveform

    def with_guards(self, *guards: float) -> "Layout":
        shortest = min(max(round(min(guards) - self.gap), 1), self.size)
        return replace(self, waveform=self.waveform.replace(guard_length=shortest), guards=guards)


@dataclass(frozen=True)
class SymbolClock:
    """That of one burst. A block's time is where its strongest paths bring its start.

    `time` is the first block's without its lateness, and `place` that block's place in the pattern.
    The transform starts `lead` samples early. The carrier's phase is `phase` cycles at `time`.
    """

    layout: Layout
    time: float
    period: float
    place: int = 0
    lead: float = 0.0
    cfo: float = 0.0
    phase: float = 0.0

    @classmethod
    def found(cls, hold: SampleHold, layout: Layout, starts: Array) -> tuple["SymbolClock", Timing]:
        """Return the clock that the guards show, of blocks that start at about these times."""
        time = float(np.median(starts - layout.period * np.arange(len(starts))))
        return cls(layout, time, layout.period, cfo=layout.cfo).retimed(hold, len(starts))

    def times(self, count: int) -> Array:
        blocks, lateness = np.arange(count), self.layout.lateness
        return self.time + self.period * blocks + lateness[(self.place + blocks) % len(lateness)]

    def after(self, blocks: int, delay: float = 0.0) -> "SymbolClock":
        """Return the clock so many blocks on, and `delay` samples later."""
        elapsed = blocks * self.period + delay
        phase = (self.phase + elapsed * (self.cfo + self.layout.centre) / self.layout.size) % 1
        return replace(self, time=self.time + elapsed, place=self.place + blocks, phase=phase)

    def _rows(self, hold: SampleHold, starts: Array, length: int) -> Array:
        return rows_at(hold.read(starts[0], starts[-1] + length), starts - starts[0], length)

    def retimed(self, hold: SampleHold, count: int) -> tuple["SymbolClock", Timing]:
        """Return the clock that so many blocks' guards show, with the offset nearest its own."""
        clock, waveform = self, self.layout.waveform
        for _ in range(2):
            times = clock.times(count)
            starts = _whole(times)
            rows = clock._rows(hold, starts, waveform.block_length)
            timing = find_timing(rows.reshape(len(rows), -1), waveform)
            late = math.remainder(timing.start + timing.median_delay, waveform.block_length)
            cfo = self.cfo + math.remainder(timing.cfo - self.cfo, 1) * (waveform.guard == "cp")
            clock = clock.after(0, late + float(np.mean(starts - times)))
            clock = replace(clock, lead=timing.median_delay, cfo=cfo)
            if abs(late) <= waveform.guard_length / 8:
                break
        return clock, timing

    def blocks(self, hold: SampleHold, count: int, skip: int = 0) -> tuple[Array, Array]:
        """Return (antennas, blocks, samples) without spur, offset or each block's first `skip`.

        Also returns how many samples before its time each block was cut.
        """
        size, times = self.layout.size, self.times(count)
        starts, length = _whole(times - self.lead), size + self.layout.guard - skip
        rows = self._rows(hold, starts + skip, length)
        flat = rows.reshape(len(rows), -1)
        power = float(np.mean(np.abs(flat[:, :: max(flat.shape[1] // 4099, 1)]) ** 2))
        rows -= find_spur(flat, length, power).astype(np.complex64)[:, None, None]
        cycles = self.phase + (starts + skip - self.time) * self.cfo / size
        cycles += (times - self.time) * self.layout.centre / size
        rows *= np.exp(-2j * np.pi * cycles).astype(np.complex64)[:, None]
        rows *= rotation(-self.cfo / size, 0, length, np.complex64)
        return rows, times - starts

    def spectra(self, hold: SampleHold, count: int, carriers: Array) -> Array:
        """Return the (blocks, antennas, adjacent carriers) spectra, with delays from each time."""
        size, guard = self.layout.size, self.layout.guard
        rows, early = self.blocks(hold, count, guard if self.layout.waveform.guard == "cp" else 0)
        bins = fft.fft(overlap_added(rows, size), norm="ortho", overwrite_x=True)
        ramps = delay_rotation(-early / size, carriers).astype(np.complex64)
        return bins.take(carriers, -1, mode="wrap").swapaxes(0, 1) * ramps[:, None]

    def centred(self, hold: SampleHold, count: int, noise: float) -> tuple["SymbolClock", Array]:
        """Return the clock with the offset's whole part, and each bin's power under it."""
        waveform = self.layout.waveform
        powers = carrier_powers(self.spectra(hold, count, np.arange(waveform.fft_size)))
        if len(waveform.null_carriers) == 0:
            return self, powers
        floor = max(noise, _DEEPEST_NULL * np.median(powers[waveform.used_carriers]))
        # Once the layout has been measured, it takes a null carrier's worth to overrule it.
        looks = count if self.layout.fixed_band else 1
        ranked = rank_offsets(powers.clip(floor), waveform, 0, looks)
        shift = next((round(one) for one in ranked if abs(one) <= BLIND_RANGE), 0)
        return replace(self, cfo=self.cfo + shift), np.roll(powers, -shift)

    def recut(self, fourth: Array, carriers: Array, other: "SymbolClock") -> Array:
        """Return the fourth powers of (blocks, carriers) as an `other` clock would cut them."""
        delays = (self.times(len(fourth)) - other.times(len(fourth))) / self.layout.size
        return fourth * delay_rotation(4 * delays, carriers).astype(np.complex64)

    def aligned(self, fourth: Array, carriers: Array, middle: float) -> "SymbolClock":
        """Return the clock at the place and period that align the fourth powers which it has cut.

        The block `middle` keeps its time.
        """

        def likeliest(clocks: list[SymbolClock]) -> SymbolClock:
            return max(clocks, key=lambda other: alignment(self.recut(fourth, carriers, other)))

        places, size = range(len(self.layout.guards)), self.layout.size
        best = likeliest([replace(self, place=one) for one in places]) if places[1:] else self
        recut = self.recut(fourth, carriers, best) if places[1:] else fourth
        drift = fine_drift(recut, carriers, size, CRYSTAL_ERROR * self.period)
        drifting = replace(best.after(0, -drift * middle), period=self.period + drift)
        # Cells that fill only a few parts of the band can show a false drift.
        return likeliest([best, drifting]) if abs(drift) * len(fourth) > _SMALL_DELAY else drifting
