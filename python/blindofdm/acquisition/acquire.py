"""The sequence of one attempt: offset, then channel, then refinement or the pilots."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..covariance.accumulator import check_forgetting
from ..errors import InputError
from ..estimation import METHODS, ChannelEstimate, covariance_ml, finite_alphabet
from ..estimation.alphabet import fit_channel, quick_fit
from ..estimation.ambiguity import resembles
from ..estimation.duration import likelihood_is_quick
from ..estimation.pilots import ReceivedPilots
from ..sync.cfo import CfoEstimate, prefix, symbols
from ..sync.interference import without_spoiled
from ..waveform import Waveform
from ..waveform.cells import CellModel
from ..waveform.framing import frequency_response
from .announced import fit_announced, header_offset
from .attempts import Effort
from .blocks import Blocks
from .coarse import Pilots
from .estimators import FORGETTING, ChannelStep, OffsetStep
from .pilots import resolve_by_pilots
from .result import Acquisition
from .signal import Announced, Signal
from .training import acquire_trained

# With more samples in a block, over all antennas, a covariance costs more than it adds.
_LONGEST_SNAPSHOT = 320
_ATTEMPT_SECONDS = 0.1  # that `covariance-ml` may take where nobody has chosen it
_WEIGHED_NOISE = 0.08  # of the power; from there on, faded carriers would hide the symbols' line
_SAME_FRACTION = 0.2  # spacings within which two windows agree on the offset
LEAST_CFO_ERROR = 0.02  # spacings; an estimator's own figure leaves out its bias


def _second_order_method(waveform: Waveform, antennas: int, refine: bool) -> str:
    """Return the method for `auto`: the most accurate one that is quick enough."""
    if likelihood_is_quick(waveform, antennas, _ATTEMPT_SECONDS if refine else None):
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
        cells: CellModel,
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
        self.cells, self.refine = cells, bool(refine)
        self.waveform = waveform = cells.waveform
        self.forgetting = check_forgetting(forgetting, "the covariance's forgetting factor")
        self.offset = OffsetStep(waveform, cfo_method, cfo_options)
        method = METHODS.key(method)
        self.named = None if method == "auto" else method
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
        self.channel = ChannelStep(cells, method, method_options, antennas)

    @property
    def method_blocks(self) -> int:
        """The least blocks that the channel method needs, or 0 if nobody has chosen one."""
        return self.channel.least_blocks if self._chosen else 0

    def _estimate(self, samples: Array) -> ChannelEstimate | None:
        if self._chosen:
            return self.channel.from_samples(samples, self.forgetting)
        # Nobody chose this method, so where it cannot work the constellation may still be enough.
        with suppress(InputError):
            return self.channel.from_samples(samples, None) if self._assisted else None
        return None

    def estimate(self, signal: Announced, blocks: Blocks) -> None:
        """Give a signal the chosen method's estimate, from `blocks` that share its cut."""
        assert signal.offset
        offset = header_offset(signal.header, signal.known, signal.offset).offset
        header = signal.header.spectra(offset)
        pilots = ReceivedPilots(signal.known, np.arange(header.shape[-1]), header)
        signal.estimate = self.channel.from_samples(blocks.without(offset), self.forgetting, pilots)
        signal.conditions = signal.conditions._replace(estimated=signal.estimate is not None)

    def _rough_offset(self, blocks: Blocks, signal: Signal) -> CfoEstimate | None:
        check, notch = signal.coarse, signal.notch
        if check is None or self.offset.name != "auto":
            return self.offset.rough(blocks, notch)
        if blocks is check.blocks:
            return check.offset
        found = self.offset.rough(blocks, notch)
        if found is None or check.pilots is not Pilots.SEEN:
            return found
        whole = round(check.offset.offset - found.offset)
        close = abs(check.offset.offset - found.offset - whole) < _SAME_FRACTION
        return replace(found, offset=found.offset + whole, rivals=()) if close else check.offset

    def offsets(self, blocks: Blocks, signal: Signal) -> list[CfoEstimate]:
        """Return each plausible offset, likeliest first. The coarse check may have settled it."""
        if signal.offset:
            return [signal.offset]
        if (found := self._rough_offset(blocks, signal)) is None:
            return []
        error = found.error if found.method == prefix.NAME else max(found.error, LEAST_CFO_ERROR)
        name = found.method
        if self.offset.name == "auto" and name != symbols.NAME:
            name += f"+{symbols.NAME}"
        return [CfoEstimate(offset, error, name) for offset in (found.offset, *found.rivals)]

    def fit(
        self, blocks: Blocks, effort: Effort, offset: CfoEstimate, signal: Signal, drift: float = 0
    ) -> Acquisition | None:
        """Fit the channel to blocks with about this `offset`, unless the method gives none.

        A known `drift` is taken out first, and carriers that a notch spoils are not fitted.
        """
        intact, training = signal.intact(offset.offset), self.cells.training
        if effort is Effort.TRAINED and training is not None:
            return replace(acquire_trained(blocks, offset.offset, training, drift), intact=intact)
        waveform = without_spoiled(signal.waveform, intact)
        if isinstance(signal, Announced):
            found = fit_announced(blocks, effort, offset, signal, waveform, drift)
            return found and replace(found, intact=intact)
        cfo, noise, delay = offset.offset, blocks.noise_variance, blocks.median_delay
        if self.refine or (self.offset.needs_symbols and not signal.offset):
            weight = noise if effort is not Effort.QUICK or noise > _WEIGHED_NOISE else None
            rough = blocks.spectra(cfo, drift)
            cfo += symbols.residual_offset(rough, waveform, offset.error, weight).offset
        spectra, estimate = blocks.spectra(cfo, drift), None
        # The quick fit to OFDM reads no guard again, and so leaves the offset in.
        plain = effort is Effort.QUICK and waveform.precoder == "ofdm"
        samples = blocks.samples if plain else blocks.without(cfo)
        if effort in (Effort.COVARIANCE, Effort.REFINED, Effort.UNREFINED):
            estimate = signal.estimate or self._estimate(samples)
            if estimate is None:
                return None

        if effort is Effort.QUICK:
            fit = quick_fit(spectra, noise, waveform, blocks.timing, samples, training)
        elif effort is Effort.UNREFINED and estimate:
            try:
                fit, left = resolve_by_pilots(spectra, estimate, noise, self.cells)
            except InputError:  # the estimate has no gain on the pilots
                return None
            cfo += left
        else:
            hint = None
            if estimate:
                hint = frequency_response(estimate.taps, waveform).transpose(1, 2, 0)
            fit = fit_channel(spectra, noise, waveform, delay, samples, hint)
            # Refinement may reach the channel from any start, and that is not the method's doing.
            if estimate and not resembles(estimate.taps, fit.response, waveform):
                estimate = None
        method = estimate.method if estimate else finite_alphabet.NAME
        return Acquisition(blocks, cfo, fit, method, offset.method, intact).drifting(drift)
