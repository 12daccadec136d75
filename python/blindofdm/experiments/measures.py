"""Simulated transmissions, and scores against their truth."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..equalisation import equalise
from ..estimation import ChannelEstimate, ChannelEstimator, Pilots, align, cfo_bound, channel_bound
from ..simulation import add_noise, bit_errors, convolve
from ..waveform import Waveform
from ..waveform.framing import modulate, random_symbols
from .results import Measured

KNOWN = "known channel"
BLIND, SEMI_BLIND, KNOWN_SYMBOLS = "bound, blind", "bound, semi-blind", "bound, known symbols"


def error_rate(symbols: Array, sent: Array, waveform: Waveform) -> Measured:
    """Return the share of the bits that are wrong."""
    bits = sent.size * waveform.constellation.bits_per_symbol
    return Measured(bit_errors(symbols, sent, waveform) / bits, bits)


@dataclass(frozen=True, eq=False)
class Transmission:
    """(blocks, K, D) `symbols` as they arrive through `taps`. Only the scores read the truth."""

    waveform: Waveform
    taps: Array
    symbols: Array
    samples: Array
    noise_variance: float = 0.0

    @classmethod
    def draw(
        cls, waveform: Waveform, taps: Array, blocks: int, rng: np.random.Generator
    ) -> "Transmission":
        """Send random symbols, with no noise."""
        symbols = random_symbols(waveform, blocks, rng)
        return cls(waveform, taps, symbols, convolve(taps, modulate(symbols, waveform)))

    def with_noise(self, snr_db: float, rng: np.random.Generator) -> "Transmission":
        variance = float(np.mean(np.abs(self.samples) ** 2)) * 10 ** (-snr_db / 10)
        noisy = add_noise(self.samples, snr_db, rng)
        return replace(self, samples=noisy, noise_variance=variance)

    def part(self, first: int, stop: int) -> "Transmission":
        """Return blocks `first` to `stop - 1`."""
        length = self.waveform.block_length
        samples = self.samples[:, first * length : stop * length]
        return replace(self, symbols=self.symbols[first:stop], samples=samples)

    def pilots(self, positions: Array, blocks: int | None = None) -> Pilots:
        """Reveal the symbols at these positions, in the first `blocks` or in all."""
        return Pilots(self.symbols[:blocks, :, positions], self.waveform.used_carriers[positions])

    def estimate(self, method: str, **options: Any) -> ChannelEstimate:
        """Estimate the channel at its true order, as the papers do."""
        estimator = ChannelEstimator(self.waveform, method, order=len(self.taps) - 1, **options)
        estimator.update(self.samples)
        return estimator.estimate()

    def taps_by(self, method: str, **options: Any) -> Array:
        """Return the estimated taps, with any ambiguity removed by the true ones."""
        found = self.estimate(method, **options)
        return found.taps if found.ambiguity == "none" else align(found.taps, self.taps)

    def nmse(self, taps: Array) -> float:
        """Return `‖ĥ − h‖² / ‖h‖²`."""
        return float(np.sum(np.abs(taps - self.taps) ** 2) / np.sum(np.abs(self.taps) ** 2))

    def bit_error_rate(self, taps: Array, equaliser: str, noise_floor: float = 0.0) -> float:
        symbols = equalise(
            self.samples, self.waveform, taps, equaliser, self.noise_variance, noise_floor
        )
        return error_rate(symbols, self.symbols, self.waveform)

    def _case(self, curve: str, pilots: Pilots | None) -> tuple[Any, ...]:
        symbols = "known" if curve == KNOWN_SYMBOLS else "gaussian"
        return self.taps, self.waveform, len(self.symbols), self.noise_variance, symbols, pilots

    def channel_bound(self, curve: str, pilots: Pilots | None = None, **measure: Any) -> float:
        """Return the bound that the curve BLIND, SEMI_BLIND or KNOWN_SYMBOLS shows."""
        return channel_bound(*self._case(curve, pilots), **measure)

    def offset_bound(self, curve: str) -> float:
        return cfo_bound(*self._case(curve, None))

    def tap_bounds(self, pilots: Pilots | None = None) -> dict[str, float]:
        """Return the bounds on `nmse` by their curves."""
        known = {BLIND: None, **({SEMI_BLIND: pilots} if pilots else {}), KNOWN_SYMBOLS: None}
        return {curve: self.channel_bound(curve, one, of="taps") for curve, one in known.items()}
