"""The offset step and the channel step: any registered method, on a link's blocks."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array
from ..covariance import Covariance, GuardProducts, covariance_of
from ..covariance.statistics import join_blocks
from ..dsp.notch import Notch
from ..errors import InputError, NoSignalError, TooFewBlocksError
from ..estimation import ChannelEstimate
from ..estimation.estimator import checked_method, checked_options
from ..estimation.method import Options, require_receivers
from ..estimation.pilots import ReceivedPilots
from ..estimation.recursion import Recursion
from ..sync.cfo import CfoEstimate, CfoEstimator, auto, prefix, symbols
from ..sync.cfo.null_carriers import rank_offsets, with_whole_part
from ..waveform import Waveform
from ..waveform.cells import CellModel
from ..waveform.description import whole_number
from ..waveform.framing import block_spectra, carrier_powers, shift_frequency, split_blocks
from .attempts import LONGEST
from .blocks import Blocks
from .pilots import find_pilots

Estimate = TypeVar("Estimate")

FORGETTING = 0.99
_ERASED = 0.5  # of a bin, below which a notch would make it pass for a null carrier
_PILOT_BLOCKS = 128  # over which the carrier's phase is still a straight line


class _Step:
    """Tells a setting that can never work, which is an error, from a poor stretch of signal."""

    _proven = False

    def _attempt(self, estimate: Callable[[], Estimate], blocks: int) -> Estimate | None:
        try:
            found = estimate()
        except NoSignalError:
            return None
        except InputError as refusal:
            too_few = isinstance(refusal, TooFewBlocksError)
            if not (self._proven or too_few):
                raise
            if blocks >= LONGEST or not too_few:
                warnings.warn(f"no estimate from this stretch: {refusal}", stacklevel=1)
            return None
        self._proven = True
        return found


class OffsetStep(_Step):
    """The carrier offset of whole blocks. `options` are a `window`, or a registered method's."""

    def __init__(
        self, waveform: Waveform, method: str = "auto", options: Mapping[str, Any] | None = None
    ) -> None:
        options = {name: value for name, value in (options or {}).items() if value is not None}
        for name in sorted(options.keys() & {"forgetting", "memory", "waveform", "method"}):
            raise InputError(f"{name} is no option of an offset method in a link")
        self._estimator = CfoEstimator(waveform, method, **options)
        chosen = self._estimator.method
        self.waveform, self.name, self._external = waveform, chosen.name, bool(chosen.check_own)
        if "window" in options and not self._external:
            used, size = len(waveform.used_carriers), waveform.fft_size
            limits = (used, size - 1) if chosen.takes("window") else (0, 1 << 31)
            whole_number("window", options["window"], *limits)
        self._bins = np.arange(waveform.fft_size)
        self.statistic = self._estimator.accumulator.statistic
        # With no null carrier, only the rotation of single-carrier symbols shows whole spacings.
        self._open = waveform.precoder == "sc" and len(waveform.null_carriers) == 0

    @property
    def needs_symbols(self) -> bool:
        """Whether `rough` leaves part of this method's work to the symbols."""
        return self.name == "auto" or self._open

    def _from_prefix(self, blocks: Blocks, notch: Notch | None) -> CfoEstimate:
        """The timing has the fraction already, and the null carriers give the whole part."""
        waveform, timing = self.waveform, blocks.timing
        powers = carrier_powers(blocks.spectra(timing.cfo, carriers=self._bins))
        if notch:
            erased = notch.carrier_gains(waveform.fft_size, timing.cfo) < _ERASED
            powers[erased] = np.median(powers) / 2
        looks = blocks.count * len(blocks.samples)
        # Echoes leave about half of each prefix clean.
        error = 1 / (math.pi * math.sqrt(2 * looks * waveform.guard_length * max(timing.snr, 1e-3)))
        best, *rivals = rank_offsets(powers, waveform, timing.cfo, looks)
        return CfoEstimate(best, error, prefix.NAME, tuple(rivals))

    def rough(self, blocks: Blocks, notch: Notch | None = None) -> CfoEstimate | None:
        """Estimate from these blocks alone, short of what the symbols show."""
        waveform, samples, count = self.waveform, blocks.samples, blocks.count
        if self.name == "auto" and waveform.guard == "cp" and len(waveform.null_carriers):
            return self._from_prefix(blocks, notch)
        if self.name == "auto":
            rows, weights = split_blocks(samples, waveform), np.full(count, 1 / count)
            mean = GuardProducts(waveform).total(rows, weights)
            return auto.rough_estimate(
                samples, Covariance(mean, len(samples), count, count), waveform
            )
        found = self._attempt(
            lambda: self._estimator.estimate(covariance_of(samples, self.statistic)), count
        )
        return found and self._completed(found, samples)

    def _completed(self, found: CfoEstimate, samples: Array) -> CfoEstimate:
        """Give a user's fraction of a spacing its whole part, as the package's methods get it."""
        waveform, fraction = self.waveform, abs(found.offset) <= 0.5
        if not (self._external and fraction and samples.shape[1] >= waveform.block_length):
            return found
        products = covariance_of(samples, GuardProducts(waveform))
        whole = with_whole_part(found, products.values[0], products.looks, waveform)
        changed = round(whole.offset - found.offset)
        return replace(whole, method=f"{found.method}+null-carriers") if changed else whole

    def estimate(self, covariance: Covariance, samples: Array) -> CfoEstimate | None:
        """Estimate in full from an average of `statistic`, and `samples` of the same signal."""
        found = self._attempt(lambda: self._estimator.estimate(covariance), covariance.blocks)
        found = found and self._completed(found, samples)
        if found is None or not self._open:
            return found
        waveform = self.waveform
        steady = shift_frequency(samples / (samples.std() or 1), -found.offset, waveform.fft_size)
        line = symbols.residual_offset(block_spectra(steady, waveform), waveform, found.error)
        return replace(found, offset=found.offset + round(line.offset))


class ChannelStep(_Step):
    """The channel of whole blocks with no offset. Only a method with pilots needs a `CellModel`."""

    def __init__(
        self,
        cells: CellModel | Waveform,
        method: str,
        options: Mapping[str, Any] | None = None,
        antennas: int | None = None,
    ) -> None:
        self._cells = cells if isinstance(cells, CellModel) else CellModel(cells)
        self.waveform = waveform = self._cells.waveform
        self.method = checked_method(method, waveform)
        self._recursion = Recursion(self.method, waveform)
        self._latest: Array | None = None
        self._options = checked_options(self.method, waveform, options or {})
        if self.method.any_order and self._options.order is None:
            # To search the order would take several times as long as the estimate itself.
            self._options = replace(self._options, order=waveform.guard_length)
        self.statistic = self.method.statistic(waveform, self._options)
        self.least_blocks = self.method.least_blocks(waveform)
        if antennas is not None and self.method.spare_receivers is not None:
            require_receivers(self.method.name, antennas, waveform, self.method.spare_receivers)

    def restart(self) -> None:
        """Forget what earlier estimates found, since the signal is a new one."""
        self._recursion.reset()
        self._latest = None

    def observe(self, blocks: Array) -> None:
        """Take the next (blocks, J, N+P) samples, for a method that needs pilots."""
        if self.method.needs_pilots:
            joined = blocks if self._latest is None else np.concatenate((self._latest, blocks))
            self._latest = joined[-_PILOT_BLOCKS:].copy()

    def _with_pilots(self, blocks: Array | None, given: ReceivedPilots | None = None) -> Options:
        if not self.method.needs_pilots or self._cells.pilots is None or blocks is None:
            return self._options
        if given:
            return replace(self._options, pilots=given)
        spectra = block_spectra(join_blocks(blocks[-_PILOT_BLOCKS:]), self.waveform)
        return replace(self._options, pilots=find_pilots(spectra, spectra, self._cells)[0])

    def estimate(self, covariance: Covariance) -> ChannelEstimate | None:
        """Go on from the last estimate, with an average that ends with the blocks last observed."""
        options = self._with_pilots(self._latest)
        return self._attempt(
            lambda: self._recursion.estimate(covariance, options), covariance.blocks
        )

    def from_samples(
        self, samples: Array, forgetting: float | None, pilots: ReceivedPilots | None = None
    ) -> ChannelEstimate | None:
        """Average these samples, and estimate from nothing. Any `pilots` are not looked for."""
        covariance = covariance_of(samples, self.statistic, forgetting)
        options = self._with_pilots(split_blocks(samples, self.waveform), pilots)
        return self._attempt(
            lambda: self.method.estimate(covariance, self.waveform, options), covariance.blocks
        )
