"""`analyze`: the steps from samples to an `Analysis`."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_antennas
from ..dsp.statistics import correlate, power_of
from ..errors import InputError
from ..waveform import MAX_FFT_SIZE
from .blocks import BlockSpectra, cut_blocks
from .carriers import Occupancy, find_occupancy
from .description import describe, pilots_of
from .excerpt import strongest_stretch
from .numerology import Numerology, numerology_of
from .padding import find_padding
from .prefix import find_prefix
from .result import Analysis, Traces
from .spectrum import Spectrum, one_sided
from .spurs import Tone, remove_tones
from .structure import MIN_CARRIERS, Structure
from .symbols import Content, describe_content
from .trial import TRIAL_BLOCKS, try_modulations
from .views import views_of

MIN_SAMPLES = 128
# Counted over all antennas. The short excerpt settles most recordings; the long one is for weak
# signals and large FFTs.
_SHORT_EXCERPT, _LONG_EXCERPT = 1 << 18, 1 << 20
_MOST_ANTENNAS = 8
_AMPLE_BLOCKS, _AMPLE_EVIDENCE = 25, 200
# A reading that comes later, and so is less likely, must have this many times the evidence.
_DECISIVE = 2.5
_SHORT_PARTS = (1 << 14, 1 << 12, 1 << 10)
_REFUSED = 3  # lookalikes that a demodulator is offered
# Zero padding cannot be seen this far under the noise, so such dips are something else's.
_FAINTEST = 0.01


def analyze(samples: ArrayLike, sample_rate: float | None = None) -> Analysis:
    """Tell whether (time,) or (antennas, time) samples are OFDM, and find its parameters.

    `sample_rate` only adds the figures in hertz. Of a long recording, the strongest part is used.
    """
    return analyze_stream([samples], sample_rate)


def strongest_excerpt(chunks: Iterable[ArrayLike]) -> tuple[int, Array]:
    """Return the first index and the samples of the part of a recording that is analysed."""
    arrays = (as_antennas(chunk)[:_MOST_ANTENNAS] for chunk in chunks)
    head = next(arrays, np.zeros((1, 0), np.complex64))
    return strongest_stretch(chain([head], arrays), _LONG_EXCERPT // len(head))


def analyze_stream(chunks: Iterable[ArrayLike], sample_rate: float | None = None) -> Analysis:
    """Do as `analyze` for a recording that comes in chunks, in flat memory."""
    if sample_rate is not None and not 0 < sample_rate < math.inf:
        raise InputError(f"the sample rate must be above zero, not {sample_rate}")
    first, excerpt = strongest_excerpt(chunks)
    if excerpt.shape[1] < MIN_SAMPLES:
        raise InputError(f"analysis needs {MIN_SAMPLES} samples or more, not {excerpt.shape[1]}")
    rate = None if sample_rate is None else float(sample_rate)
    short = None
    if excerpt.size > 2 * _SHORT_EXCERPT:
        offset, part = strongest_stretch([excerpt], _SHORT_EXCERPT // len(excerpt))
        short = _analyze_excerpt(part, first + offset, rate)
        if (short.blocks or 0) >= _AMPLE_BLOCKS and (short.evidence or 0) >= _AMPLE_EVIDENCE:
            return short
    # The short excerpt has had every reading. More length helps the likeliest one most.
    whole = _analyze_excerpt(excerpt, first, rate, 1 if short else None)
    return short if short and _DECISIVE * (short.evidence or 0) > (whole.evidence or 0) else whole


def readings(excerpt: Array) -> Iterator[tuple[Analysis, bool]]:
    """Yield each way to read (antennas, time) samples as OFDM, for a demodulator to judge.

    With each comes whether it would stand without a constellation to confirm it.
    """
    # A packet that is sent again and again hides its blocks' period, which a short part shows.
    lengths = [length for length in _SHORT_PARTS if 2 * length < excerpt.shape[1]]
    parts = (strongest_stretch([excerpt], length)[1] for length in lengths)
    seen = set()
    for part in chain([excerpt], parts):
        scaled, samples, tones = _cleaned(part[:_MOST_ANTENNAS])
        if _only_tones(scaled, samples):
            return
        blank = Analysis(False, None, None, 0, part.shape[1], traces=Traces(*[np.zeros(0)] * 3))
        for structure, is_strict in _structures(samples):
            key = round(structure.body), round(structure.period)
            if key not in seen and (analysis := _measure(blank, samples, tones, structure)):
                seen.add(key)
                yield analysis, is_strict and part is excerpt


def _structures(samples: Array) -> Iterator[tuple[Structure, bool]]:
    """Yield what each view shows, and then the prefixes that were refused as lookalikes."""
    refused: list[Structure] = []
    for view in views_of(samples):
        if structure := find_prefix(view, refused) or find_padding(view):
            yield structure, True
            if structure.evidence >= _AMPLE_EVIDENCE:
                return
    refused.sort(key=lambda one: -one.lag_profile[round(one.body)])
    yield from ((structure, False) for structure in refused[:_REFUSED])


def _cleaned(excerpt: Array) -> tuple[Array, Array, list[Tone]]:
    """Return the excerpt at a peak of 1, the same without its steady tones, and those."""
    scaled = (excerpt / (float(np.abs(excerpt).max()) or 1)).astype(np.complex64)
    return scaled, *remove_tones(scaled if scaled.imag.any() else one_sided(scaled))


def _only_tones(scaled: Array, cleaned: Array) -> bool:
    # What single precision leaves of a subtracted tone is no signal.
    return bool(power_of(cleaned).mean() <= 1e-8 * power_of(scaled).mean())


def _analyze_excerpt(
    excerpt: Array, first: int, sample_rate: float | None, views: int | None = None
) -> Analysis:
    scaled, samples, tones = _cleaned(excerpt)
    verdict = Analysis(
        is_ofdm=False,
        reason="no cyclic prefix or zero padding repeats in it",
        sample_rate=sample_rate,
        first_sample=first,
        samples=samples.shape[1],
        traces=_overview(scaled, samples),
    )
    if _only_tones(scaled, samples):
        cause = (
            "it holds only steady tones" if scaled.any() else "every sample is zero or not a number"
        )
        return replace(verdict, reason=cause)
    best, evidence = verdict, 0.0
    for view in islice(views_of(samples), views):
        structure = find_prefix(view) or find_padding(view)
        if structure is None or structure.evidence <= _DECISIVE * evidence:
            continue
        if analysis := _measure(verdict, samples, tones, structure):
            best, evidence = _with_trial(analysis, samples, structure), structure.evidence
        if evidence >= _AMPLE_EVIDENCE:
            break
    return best


def _overview(recorded: Array, cleaned: Array) -> Traces:
    length = recorded.shape[1]
    power = power_of(recorded)
    step = max(16, length // 2000)
    return Traces(
        spectrum=Spectrum.of(recorded, 1 << int(np.clip(np.log2(length / 16), 4, 11))).density,
        envelope=power[: length // step * step].reshape(-1, step).mean(axis=1),
        lag_profile=np.abs(correlate(cleaned, cleaned, min(length // 4, MAX_FFT_SIZE))),
    )


def _measure(
    verdict: Analysis, samples: Array, tones: list[Tone], structure: Structure
) -> Analysis | None:
    numerology = numerology_of(structure)
    blocks = cut_blocks(samples, structure, numerology)
    if blocks is None or round(numerology.body) > MAX_FFT_SIZE:
        return None
    tone_bins = [round(tone.frequency * numerology.body - structure.offset) for tone in tones[1:]]
    occupancy = find_occupancy(blocks, tone_bins)
    hollow = structure.guard == "zp" and occupancy.signal < _FAINTEST * occupancy.noise
    if len(occupancy.carriers) < MIN_CARRIERS or hollow:
        return None
    content = _content(blocks, occupancy, numerology)
    pilots = pilots_of(occupancy, content)
    waveform, reason = describe(structure, numerology, occupancy, content)
    if blocks.gap:
        waveform, reason = None, f"each block is followed by {blocks.gap} zeros"
    size = len(occupancy.powers)
    carrier_snr = occupancy.signal / occupancy.noise
    assert verdict.traces is not None
    return replace(
        verdict,
        is_ofdm=True,
        reason=reason,
        fft_size=size,
        guard=structure.guard,
        guard_length=numerology.guard_length - blocks.gap,
        gap_length=blocks.gap,
        body_length=float(numerology.body),
        block_length=float(numerology.period),
        carriers=tuple(occupancy.carriers.tolist()),
        pilot_carriers=pilots,
        precoder=content.precoder,
        modulation=content.modulation,
        transmitters=content.transmitters,
        cfo=occupancy.centre + structure.offset,
        cfo_fraction=structure.offset,
        snr_db=10 * math.log10(carrier_snr * len(occupancy.carriers) / size),
        carrier_snr_db=10 * math.log10(carrier_snr),
        regular=numerology.irregularity is None and not blocks.gap,
        blocks=structure.blocks,
        evidence=float(structure.evidence),
        waveform=waveform,
        traces=replace(
            verdict.traces,
            lag_profile=structure.lag_profile,
            guard_profile=blocks.guard_profile / np.median(blocks.guard_profile),
            carrier_powers=10
            * np.log10(np.roll(occupancy.powers, size // 2 - occupancy.centre) / occupancy.noise),
        ),
    )


def _content(blocks: BlockSpectra, occupancy: Occupancy, numerology: Numerology) -> Content:
    # Separate bursts may differ in everything, so the longest speaks for the recording.
    regular = numerology.irregularity is None
    return describe_content(blocks.spectra[0][..., occupancy.bins], occupancy.noise, regular)


def _with_trial(analysis: Analysis, samples: Array, structure: Structure) -> Analysis:
    waveform = analysis.waveform
    if waveform is None or (waveform.precoder == "ofdm" and waveform.transmitters == 1):
        return analysis
    starts = max((run.starts for run in structure.runs), key=len)[:TRIAL_BLOCKS]
    fit = try_modulations(samples[:, starts[0] : starts[-1]], waveform)
    if fit is None:
        return analysis
    fitted, cfo = fit
    # Without null carriers, only the symbols show the whole spacings of the offset.
    whole = round(cfo - structure.offset)
    in_step = waveform.used_carriers.tolist() == list(analysis.carriers or ())
    return replace(
        analysis,
        waveform=fitted,
        modulation=fitted.modulation,
        pilot_carriers=tuple(fitted.pilot_carriers) if in_step else (),
        cfo=structure.offset + whole if waveform.carriers is None else analysis.cfo,
    )
