"""Find a signal's layout. The analysis proposes, and demodulation judges."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..analysis import Analysis
from ..analysis.analyzer import readings
from ..analysis.centre import weigh_centres
from ..analysis.numerology import CELLULAR_MEAN, CELLULAR_PREFIX
from ..analysis.symbol_period import likely_clocks, patterns
from ..arrays import Array
from ..dsp.combining import combined
from ..dsp.statistics import is_varied
from ..dsp.tuning import Tuning
from ..errors import InputError
from ..sync.clock import CRYSTAL_ERROR
from ..sync.front_end import FrontEnd
from ..sync.runs import find_runs
from ..sync.symbol_clock import Layout, SymbolClock
from ..tracking.inferred.tracker import InferringTracker
from ..waveform import MAX_FFT_SIZE, Waveform
from ..waveform.cells import check_blind_reception
from .pieces import FEWEST_BLOCKS, Piece
from .reader import Reader

_JUDGED_BLOCKS, _TIMED_RUNS = 128, 12
_LEAST_GUARD = 10  # samples that resampling leaves, since fewer show the timing poorly
_JUMPS_FROM = 256  # samples of a body, from which a cellular signal's longer prefix is a jump
# Nats a cell, at which no other reading is tried. BPSK cut to a wrong body can gain about one.
_CLEAR_RATIO = 2.0
_LEAST_CARRIERS = 12  # in a signal that the analysis took for a lookalike


@dataclass(frozen=True)
class Identity:
    """The `layout` of the samples after `tuning`, and whether a burst has confirmed it.

    `tracker` is that burst's, from whose channel the reading may start.
    """

    tuning: Tuning
    layout: Layout
    confirmed: bool = False
    tracker: InferringTracker | None = None


class _Trial(NamedTuple):
    """`evidence` is the nats by which the bursts that were understood beat noise."""

    layout: Layout
    evidence: float = 0.0
    is_unbroken: bool = False
    tracker: InferringTracker | None = None
    is_clear: bool = False


def _proposal(analysis: Analysis, is_real: bool) -> Identity:
    """Resample where the body is no whole number of samples, or the band a small part of all."""
    assert analysis.body_length and analysis.block_length and analysis.carriers and analysis.guard
    body, carriers, cfo = analysis.body_length, analysis.carriers, analysis.cfo or 0.0
    span, size, tuning = 2 * max(-carriers[0], carriers[-1]) + 1, round(body), Tuning()
    share = analysis.block_length / body - 1
    # One much longer prefix in many can pass for a jump between runs of a regular signal.
    if body >= _JUMPS_FROM and abs(share - CELLULAR_PREFIX) < 2 * CRYSTAL_ERROR:
        share = CELLULAR_MEAN
    # Room for the sidelobes keeps the filter from smearing one block into the next.
    roomy = max(2 * span, _LEAST_GUARD / (share - (analysis.gap_length or 0) / body))
    if not body.is_integer() or 2 * roomy < body or is_real:
        least = min(roomy, max(body / 2 if is_real else body, 1.2 * span))
        sizes = {fft.next_fast_len(math.ceil(least * more)) for more in np.linspace(1, 1.3, 30)}
        size = min(sorted(sizes), key=lambda n: round(abs(math.remainder(n * share, 1)), 1))
        size = min(size, MAX_FFT_SIZE)
        tuning, cfo = Tuning(body, size, math.remainder(cfo, body)), 0.0
    waveform = Waveform(size, 1, analysis.guard, carriers=carriers)
    gap = (analysis.gap_length or 0) / tuning.ratio
    return Identity(tuning, Layout(waveform, (), cfo, gap=gap).with_guards(size * share))


def _centred(front: FrontEnd, clock: SymbolClock, count: int, noise: float) -> Layout:
    """Weigh the centres again, now that each block's time is known."""
    layout, size = clock.layout, clock.layout.size
    spectra = clock.spectra(front, count, np.arange(size) - size // 2)
    spectra = fft.ifftshift(combined(spectra), axes=1)
    nulls = np.setdiff1d(layout.band, layout.waveform.used_carriers).tolist()
    zero = -clock.cfo - front.tuning.cycles * front.tuning.ratio * size
    found = weigh_centres(
        spectra, layout.band, np.diff(clock.times(count)) / size, noise, nulls, zero
    )
    return replace(layout, centre=found.shift, centre_margin=found.margin)


def _contents(layout: Layout, analysis: Analysis, antennas: int) -> Iterator[Layout]:
    """Yield the layout with each precoder and number of transmitters that is worth a trial."""
    counted = analysis.transmitters or 1
    trials = [("ofdm", counted), ("ofdm", 1), (analysis.precoder, 1), ("ofdm", min(antennas, 2))]
    for precoder, transmitters in dict.fromkeys(trials):
        waveform = layout.waveform.replace(precoder=precoder, transmitters=transmitters)
        try:
            if (precoder, transmitters) != ("ofdm", 1):
                check_blind_reception(waveform, antennas)
        except InputError:
            continue
        mixed = replace(layout, waveform=waveform, centre=0.0, centre_margin=math.inf)
        yield mixed if mixed.is_mixed else layout  # the link's own fit finds a mixed one's centre


def _is_unmistakable(piece: Piece) -> bool:
    """A spreading code fits a constellation too, but with the same few patterns in every block."""
    cells = piece.streams[0]
    points = cells.points[cells.good]
    return (
        is_varied(points)
        and cells.ratio(good_only=False) > 1
        and points.shape[1] >= _LEAST_CARRIERS
    )


def _trial(hold: FrontEnd, layout: Layout, first: float, is_sure: bool) -> _Trial:
    """Read the bursts from sample `first` on."""
    stop = round(first + _JUDGED_BLOCKS * layout.period)
    reader = Reader(hold, layout, _JUDGED_BLOCKS, (first, stop))
    pieces = [piece for piece in reader.read() if piece.misfit is None]
    streams = [one.streams[0] for one in pieces if is_sure or _is_unmistakable(one)]
    # A wrong period fits too, in scraps, so each burst forfeits the worth of two blocks.
    ratios = [cells.records["ratio"][cells.good] for cells in streams]
    evidence = sum(one.sum() - 2 * one.mean() for one in ratios)
    longest = max((np.sum(cells.good | cells.silent) for cells in streams), default=0)
    is_clear = any(cells.ratio() > _CLEAR_RATIO for cells in streams)
    return _Trial(
        layout, evidence, bool(longest > _JUDGED_BLOCKS / 2), reader.finder.last_sure, is_clear
    )


def _judged(hold: FrontEnd, layout: Layout, analysis: Analysis, is_sure: bool) -> _Trial:
    """Return the trial of the best layout near this one, on the longest run with a guard."""
    samples = hold.read(0, hold.end)
    runs = find_runs(samples, layout, any(patterns(layout)))
    runs = sorted((run for run in runs if len(run) >= FEWEST_BLOCKS), key=len, reverse=True)
    for run in runs[:_TIMED_RUNS]:
        clock, timing = SymbolClock.found(hold, layout, run[: 4 * _JUDGED_BLOCKS])
        if timing.found:
            break
    else:
        return _Trial(layout)
    count, first = min(len(run), _JUDGED_BLOCKS), max(clock.time - 2 * clock.period, 0)
    clocks = likely_clocks(hold, clock, count, timing.noise_variance)
    layouts = [_centred(hold, one, count, timing.noise_variance) for one in clocks]
    contents = [_contents(one, analysis, len(samples)) for one in layouts]
    for likeliest, *others in zip(*contents) if is_sure else [tuple(layouts)]:
        best = _trial(hold, likeliest, first, is_sure)
        for rival in () if best.is_unbroken else others:
            best = max(_trial(hold, rival, first, is_sure), best, key=lambda one: one.evidence)
        if best.evidence > 0:
            return best
    return _Trial(layouts[0])


def unit_gain(samples: Array) -> np.float32:
    """Return a power of two that brings the peak near 1, so that fourth powers fit a float."""
    peak = float(np.abs(samples).max(initial=0))
    return np.float32(2.0 ** -max(math.frexp(peak)[1], -100))


def identify(samples: Array) -> Identity | None:
    """Return the layout of the OFDM in (antennas, time) samples, or None if there is none."""
    samples = samples * unit_gain(samples)
    is_real, best, most = not samples.imag.any(), None, 0.0
    for analysis, is_sure in readings(samples):
        proposal = _proposal(analysis, is_real)
        hold = FrontEnd(proposal.layout.waveform, len(samples), proposal.tuning, foreign=True)
        hold.push(samples)
        hold.finish()
        trial = _judged(hold, proposal.layout, analysis, is_sure)
        if trial.evidence > most:
            best, most = (
                Identity(proposal.tuning, trial.layout, True, trial.tracker),
                trial.evidence,
            )
            if trial.is_clear:
                break
        elif is_sure:
            best = best or replace(proposal, layout=trial.layout)
    return best
