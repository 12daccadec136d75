"""The burst demodulator as a block."""

import os

from blindofdm import Burst, BurstDemodulator, Waveform
from blindofdm.arrays import MAX_ANTENNAS
from blindofdm.stages.demodulating import Demodulating
from blindofdm.waveform.description import whole_number
from blindofdm.waveform.files import load_waveform

from ._ports import Ports
from ._stage_block import StageBlock
from ._values import pdu, to_pmt
from ._waveform import LinkLike, as_link


def _described(waveform: LinkLike) -> Waveform | None:
    # A link would refuse a pattern of prefixes.
    if isinstance(waveform, str | os.PathLike):
        return None if str(waveform).strip().lower() == "auto" else load_waveform(waveform)
    return waveform if isinstance(waveform, Waveform) else as_link(waveform).waveform


class burst_demodulator(StageBlock):
    """Demodulates other people's OFDM, and puts out the data cells of each understood burst.

    With the `waveform` "auto", nothing need be known. Every burst's figures and hard bits go to
    `bursts` as a PDU, its soft bits, grid and SINR to `soft`, and a line about it to `summary`. A
    `sample_rate` of 0 is unknown. A long signal comes in pieces of `piece_blocks`; 0 chooses that.
    """

    def __init__(
        self,
        waveform: LinkLike = "auto",
        antennas: int = 1,
        sample_rate: float = 0.0,
        piece_blocks: int = 0,
        verbose: bool = False,
    ) -> None:
        self._verbose, self._understood = verbose, 0
        settings = _described(waveform), sample_rate or None, antennas, piece_blocks or None
        super().__init__(
            lambda: Demodulating(BurstDemodulator(*settings), self._publish),
            Ports(whole_number("antennas", antennas, 1, MAX_ANTENNAS)),
            Ports(1),
            optional_output=True,
        )
        self._bursts, self._summary = self._outbox("bursts"), self._outbox("summary")
        self._soft = self._outbox("soft")

    def understood(self) -> int:
        """Return the number of bursts so far that were not doubtful."""
        return self._understood

    def exit_status(self) -> int:
        """Return 1 if no burst was understood."""
        return super().exit_status() or int(not self._understood)

    def _publish(self, burst: Burst) -> None:
        self._understood += not burst.doubtful
        if self._bursts.connected:
            self._bursts.publish(pdu(burst.as_dict(), burst.bits))
        if self._soft.connected:
            cells = {"grid": burst.grid, "sinr": burst.sinr, "cells": burst.cells}
            self._soft.publish(pdu(burst.as_dict() | cells, burst.soft_bits))
        self._summary.publish(to_pmt(burst.summary))
        if self._verbose:
            print(burst.summary, flush=True)
