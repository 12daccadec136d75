"""Known symbols, and the received blocks that carry them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..covariance.statistics import join_blocks
from ..errors import InputError
from ..waveform import Waveform
from ..waveform.framing import block_spectra, precode


class KnownCells(NamedTuple):
    """The pilots' signed `carriers`, with (blocks, K, pilots) `sent` and (blocks, J, pilots)
    `received` values."""

    carriers: Array
    sent: Array
    received: Array


@dataclass(frozen=True, eq=False)
class ReceivedPilots:
    """`sent` (blocks, K, pilots) stands at `positions` among the used carriers of `spectra`
    (blocks, J, D)."""

    sent: Array
    positions: Array
    spectra: Array

    def followed_by(self, later: "ReceivedPilots") -> "ReceivedPilots":
        sent = np.concatenate((self.sent, later.sent))
        return ReceivedPilots(sent, self.positions, np.concatenate((self.spectra, later.spectra)))

    def latest(self, blocks: int) -> "ReceivedPilots":
        return ReceivedPilots(self.sent[-blocks:], self.positions, self.spectra[-blocks:])

    def on_carriers(self, waveform: Waveform) -> KnownCells:
        """Return the pilots' carriers, and what was sent and received on them."""
        if waveform.precoder == "ofdm":
            carriers = waveform.used_carriers[self.positions]
            return KnownCells(carriers, self.sent, self.spectra[..., self.positions])
        if len(self.positions) < len(waveform.used_carriers):
            raise InputError(
                "single-carrier pilots give a channel only when they fill their block: pass all "
                f"{len(waveform.used_carriers)} symbols, or use a blind method with these pilots"
            )
        in_order = self.sent[..., np.argsort(self.positions)]
        return KnownCells(waveform.used_carriers, precode(in_order, waveform), self.spectra)


@dataclass(frozen=True, eq=False)
class Pilots:
    """Known `symbols` of shape (blocks, transmitters, pilots), from the first block on.

    `carriers` gives the carrier of each column. It defaults to all used carriers if there are that
    many columns, and else to the waveform's pilot carriers. With `repeat`, the pattern starts again
    after its last block.
    """

    symbols: Array
    carriers: Sequence[int] | Array | None = None
    repeat: bool = False

    def placed(self, waveform: Waveform) -> tuple[Array, Array]:
        """Return the checked symbols, and their positions among the used carriers."""
        symbols = np.asarray(self.symbols, np.complex128)
        positions = self._positions(waveform, symbols.shape[-1] if symbols.ndim else 0)
        if symbols.shape[1:] != (waveform.transmitters, len(positions)) or not symbols.size:
            raise InputError(
                f"pilot symbols must have shape (blocks, {waveform.transmitters}, "
                f"{len(positions)}) for these transmitters and carriers, not {symbols.shape}"
            )
        if not np.isfinite(symbols).all():
            raise InputError("the pilot symbols hold NaN or infinity")
        return symbols, positions

    def observe(self, blocks: Array, first_block: int, waveform: Waveform) -> ReceivedPilots:
        """Pair the pilots with (blocks, receivers, N+P) samples that begin at `first_block`."""
        symbols, positions = self.placed(waveform)
        index = first_block + np.arange(len(blocks))
        index = index % len(symbols) if self.repeat else index[index < len(symbols)]
        samples = join_blocks(blocks[: len(index)]).astype(np.complex128)
        return ReceivedPilots(symbols[index], positions, block_spectra(samples, waveform))

    def _positions(self, waveform: Waveform, columns: int) -> Array:
        used, size = waveform.used_carriers, waveform.fft_size
        if self.carriers is None:
            return np.arange(columns) if columns == len(used) else waveform.pilot_positions
        signed = (np.asarray(self.carriers) + size // 2) % size - size // 2
        strays = np.setdiff1d(signed, used)
        if len(strays):
            raise InputError(f"pilot carrier {strays[0]} is not among the used carriers")
        return np.searchsorted(used, signed)
