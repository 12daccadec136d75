"""The sequence of one attempt: offset, then channel, then refinement or the pilots."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..arrays import Array
from ..covariance.accumulator import check_forgetting
from ..errors import InputError
from ..estimation import ChannelEstimate, covariance_ml, finite_alphabet
from ..estimation.alphabet import fit_channel, quick_fit
from ..estimation.duration import likelihood_is_quick
from ..packets.layout import Link
from ..sync.cfo import CfoEstimate, prefix, symbols
from ..sync.clock import drift_rotation
from ..sync.interference import without_spoiled
from ..sync.timing import Timing
from ..waveform import Waveform
from ..waveform.framing import block_spectra, frequency_response, shift_frequency
from .attempts import Attempt, Effort, constellation_attempts, method_attempts
from .estimators import FORGETTING, ChannelStep, OffsetStep
from .glance import Glance, Pilots
from .pilots import resolve_by_pilots
from .result import Acquisition, Blocks

# With more samples in a block, over all antennas, a covariance costs more than it adds.
_LONGEST_SNAPSHOT = 320
_WEIGHED_NOISE = 0.08  # of the power; from there on, faded carriers would hide the symbols' line
_SAME_FRACTION = 0.2  # spacings within which two windows agree on the offset
LEAST_CFO_ERROR = 0.02  # spacings; an estimator's own figure leaves out its bias


def _shifted(blocks: Blocks, offset: float, waveform: Waveform) -> Blocks:
    samples = shift_frequency(blocks.samples, -offset, waveform.fft_size)
    return replace(blocks, samples=samples)


def fit_blocks(
    blocks: Blocks,
    link: Link | Waveform,
    effort: Effort,
    offset: CfoEstimate,
    by_symbols: bool,
    estimate_channel: Callable[[Array], ChannelEstimate | None],
    drift: float = 0.0,
    intact: Array | None = None,
) -> Acquisition | None:
    """Fit the channel to blocks with about this `offset`, or return None if the method gives none.

    `by_symbols` lets the symbols correct the offset. `estimate_channel` is asked, if the effort
    calls for it, with the samples that then have none. Only `Effort.UNREFINED` needs a `Link`.
    A known `drift` is taken out first, and carriers that are not `intact` are not fitted.
    """
    waveform = without_spoiled(link.waveform if isinstance(link, Link) else link, intact)

    def spectra_of(steady: Blocks) -> Array:
        spectra = block_spectra(steady.samples, waveform)
        return spectra * drift_rotation(-drift, len(spectra), waveform) if drift else spectra

    cfo, noise, delay = offset.offset, blocks.noise_variance, blocks.median_delay
    steady = _shifted(blocks, cfo, waveform)
    if by_symbols:
        weight = noise if effort is not Effort.QUICK or noise > _WEIGHED_NOISE else None
        cfo += symbols.residual_offset(spectra_of(steady), waveform, offset.error, weight).offset
        steady = _shifted(blocks, cfo, waveform)
    spectra = spectra_of(steady)
    alone = effort in (Effort.REFINED, Effort.UNREFINED)
    estimate = None
    if alone or effort is Effort.SEARCH_AND_METHOD:
        estimate = estimate_channel(steady.samples)
    if alone and estimate is None:
        return None

    if effort is Effort.QUICK:
        fit = quick_fit(spectra, noise, waveform, delay, steady.samples)
    elif effort is Effort.UNREFINED and estimate and isinstance(link, Link):
        try:
            fit, left = resolve_by_pilots(spectra, estimate, noise, link)
        except InputError:  # the estimate has no gain on the pilots
            return None
        cfo += left
    else:
        hint = frequency_response(estimate.taps, waveform).transpose(1, 2, 0) if estimate else None
        fit = fit_channel(spectra, noise, waveform, delay, steady.samples, hint, not alone)
    ran = [finite_alphabet.NAME] * (not alone) + ([estimate.method] if estimate else [])
    return Acquisition(steady, cfo, fit, "+".join(dict.fromkeys(ran)), offset.method).drifting(
        drift
    )


def _second_order_method(waveform: Waveform, antennas: int, refine: bool) -> str:
    """Return the method for `auto`: a cheap one to start from, or the most accurate one to keep."""
    if not refine and likelihood_is_quick(waveform, antennas):
        return covariance_ml.NAME
    if waveform.guard == "zp":
        return "zp-scm" if refine else "zp-subspace"
    return "cp-block-matrix" if refine and antennas > waveform.transmitters else "cp-repetition"


class Acquirer:
    """The chosen methods and their options, as `Receiver` takes them.

    `forgetting` is the covariance's, and may be changed at any time.
    """

    def __init__(
        self,
        link: Link | Waveform,
        antennas: int,
        method: str = "auto",
        cfo_method: str = "auto",
        refine: bool = True,
        forgetting: float | None = FORGETTING,
        method_options: Mapping[str, Any] | None = None,
        cfo_options: Mapping[str, Any] | None = None,
    ) -> None:
        for name, options in ("method_options", method_options), ("cfo_options", cfo_options):
            if not (options is None or isinstance(options, Mapping)):
                raise InputError(f"{name} must be a dictionary, not {options!r}")
        self._link, self.refine = link, bool(refine)
        self.waveform = waveform = link.waveform if isinstance(link, Link) else link
        self.forgetting = check_forgetting(forgetting, "the covariance's forgetting factor")
        self.offset = OffsetStep(waveform, cfo_method, cfo_options)
        method = str(method).strip().lower()
        self._chosen = not refine or method not in ("auto", finite_alphabet.NAME)
        self._assisted = method != finite_alphabet.NAME and (
            self._chosen or antennas * waveform.block_length <= _LONGEST_SNAPSHOT
        )
        if method_options and not self._chosen:
            raise InputError(
                f"{method} takes no option in a link; choose the method that they are for"
            )
        if method == "auto":
            method = _second_order_method(waveform, antennas, refine)
            method_options = {"order": waveform.guard_length} if refine else method_options
        self.channel = ChannelStep(link, method, method_options, antennas)

    @property
    def chosen(self) -> bool:
        """Whether a channel method was named, or must serve since there is no refinement."""
        return self._chosen

    def attempts(self, timing: Timing, fading: bool = False) -> list[Attempt]:
        """Return what to try in turn. Refinement falls back on a search of its own."""
        chosen = method_attempts(self.channel.least_blocks, self.refine) if self._chosen else []
        return chosen + (
            constellation_attempts(self.waveform, timing, fading) if self.refine else []
        )

    def _estimate(self, samples: Array) -> ChannelEstimate | None:
        if self._chosen:
            return self.channel.from_samples(samples, self.forgetting)
        # Nobody chose this method, so where it cannot work the constellation may still be enough.
        with suppress(InputError):
            return self.channel.from_samples(samples, self.forgetting) if self._assisted else None
        return None

    def _rough_offset(self, blocks: Blocks, glance: Glance | None) -> CfoEstimate | None:
        if glance is None or self.offset.name != "auto":
            return self.offset.rough(blocks.samples)
        if blocks is glance.blocks:
            return glance.offset
        found = self.offset.rough(blocks.samples)
        if found is None or glance.pilots is not Pilots.SEEN:
            return found
        whole = round(glance.offset.offset - found.offset)
        close = abs(glance.offset.offset - found.offset - whole) < _SAME_FRACTION
        return replace(found, offset=found.offset + whole, rivals=()) if close else glance.offset

    def offsets(self, blocks: Blocks, glance: Glance | None = None) -> list[CfoEstimate]:
        """Return each plausible offset, likeliest first. A `glance` at the signal may settle it."""
        if (found := self._rough_offset(blocks, glance)) is None:
            return []
        error = found.error if found.method == prefix.NAME else max(found.error, LEAST_CFO_ERROR)
        name = found.method
        if self.offset.name == "auto" and name != symbols.NAME:
            name += f"+{symbols.NAME}"
        return [CfoEstimate(offset, error, name) for offset in (found.offset, *found.rivals)]

    def fit(
        self,
        blocks: Blocks,
        effort: Effort,
        offset: CfoEstimate,
        drift: float = 0.0,
        intact: Array | None = None,
    ) -> Acquisition | None:
        """Do `fit_blocks` with the chosen methods."""
        by_symbols = self.refine or self.offset.needs_symbols
        return fit_blocks(
            blocks, self._link, effort, offset, by_symbols, self._estimate, drift, intact
        )

    def acquire(self, blocks: Blocks, effort: Effort) -> Iterator[Acquisition]:
        """Yield a fit to a nearly steady channel for each plausible offset, likeliest first."""
        return filter(None, (self.fit(blocks, effort, offset) for offset in self.offsets(blocks)))
