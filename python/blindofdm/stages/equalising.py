"""The stage that equalises each segment with the channel in its tag."""

import warnings
from typing import Any

import numpy as np

from ..arrays import Array
from ..dsp.mmse import equalise_spectra
from ..equalisation import EQUALISERS
from ..equalisation.block import BlockEqualiser, taps_from_decisions
from ..equalisation.external import ExternalEqualiser
from ..errors import InputError
from ..waveform import MODULATIONS, Waveform
from ..waveform.framing import noise_folding, padded_blocks
from .segments import SHORTEST_SEGMENT, Segment, SegmentStage
from .stage import Output

_STEADY_SINR = 2  # a weight that is off by less than this costs the decoder little
_TAP_BLOCKS = 32  # on which taps are fitted at least, so that their error is far below the noise


class Equalising(SegmentStage):
    """Each antenna's carriers to each transmitter's unbiased symbols, with a `sinr` tag.

    That is (K, D), or if the channel moves, one such array for each equal part of the segment.
    A segment with no `channel` tag gives zeros. `method` may be changed at any time.
    """

    def __init__(self, waveform: Waveform, method: str = "mmse") -> None:
        super().__init__(1)
        self._waveform, self.method = waveform, method

    @property
    def method(self) -> str:
        return self._method

    @method.setter
    def method(self, name: str) -> None:
        name = EQUALISERS.key(name)
        self.uses_blas = EQUALISERS[name][0] is BlockEqualiser
        if self.uses_blas and self._waveform.guard != "zp":
            raise InputError(
                f"{name} needs zero padding here; with a prefix use {EQUALISERS[name][1]}"
            )
        self._method = name

    def _by_carrier(
        self, spectra: Array, channel: dict[str, Any], kind: str
    ) -> tuple[Array, Array]:
        waveform, run = self._waveform, channel.get("run")
        # Our resolver writes no drift, but a user's own tag may give one, in samples per block.
        if not run and channel.get("drift"):
            delays = channel["drift"] * (np.arange(len(spectra)) - len(spectra) // 2)
            cycles = np.outer(delays, waveform.used_carriers) / waveform.fft_size
            spectra = spectra * np.exp(2j * np.pi * cycles).astype(np.complex64)[:, None]
        response = np.moveaxis(channel["responses" if run else "response"], -3, -1)
        symbols, sinr = equalise_spectra(
            spectra, response, channel["noise_variance"], waveform, kind == "zf", run
        )
        if isinstance(external := EQUALISERS[self._method][0], ExternalEqualiser):
            each = np.repeat(response, run, axis=0)[: len(spectra)] if run else response
            symbols, own = external.on_spectra(spectra, waveform, each, channel["noise_variance"])
            if own is not None:
                return symbols, own
        if run and np.all(sinr.max(axis=0) < _STEADY_SINR * sinr.min(axis=0)):
            sinr = sinr[len(sinr) // 2]
        return symbols, sinr

    def _by_block(self, segment: Segment, rough: Array, kind: str) -> tuple[Array, Array]:
        """Equalise whole blocks. Unless the taps are given, the `rough` symbols show them."""
        waveform, channel = self._waveform, segment.tags["channel"]
        if "padding" not in segment.tags:
            raise InputError(f"{self._method} needs the padding tag of the deframer")
        samples = padded_blocks(segment.items.transpose(1, 0, 2), segment.tags["padding"], waveform)
        points = MODULATIONS[channel.get("modulation", waveform.modulation)]
        decided, pilots = points.nearest(rough), waveform.pilot_positions
        decided[..., pilots] = np.sign(rough[..., pilots].real)
        noise = channel["noise_variance"] / noise_folding(waveform)
        runs = max(len(rough) // max(channel.get("run", len(rough)), _TAP_BLOCKS), 1)
        symbols, sinr = np.empty_like(rough), []
        edges = np.linspace(0, len(rough), runs + 1).astype(int)
        for first, stop in zip(edges, edges[1:]):
            part = samples[:, first * waveform.block_length : stop * waveform.block_length]
            taps = channel.get("taps")
            taps = (
                taps_from_decisions(part, decided[first:stop], waveform) if taps is None else taps
            )
            equaliser = BlockEqualiser(taps, waveform, kind, noise)
            symbols[first:stop] = equaliser(part)
            sinr.append(equaliser.sinr)
        return symbols, np.array(sinr) if runs > 1 else sinr[0]

    def _process(self, segment: Segment) -> Output:
        channel, (design, kind) = segment.tags.get("channel"), EQUALISERS[self._method]
        if channel is None:
            if segment.items.shape[1] >= SHORTEST_SEGMENT:  # and so no mere edge of a signal
                warnings.warn(
                    "a segment reached the equaliser with no channel: either no lock was found on "
                    "it, or no channel estimator and ambiguity resolver come before",
                    stacklevel=1,
                )
            shape = (self._waveform.transmitters, *segment.items.shape[1:])
            return segment.output(np.zeros(shape, np.complex64))
        symbols, sinr = self._by_carrier(segment.items.transpose(1, 0, 2), channel, kind)
        if design is BlockEqualiser:
            symbols, sinr = self._by_block(segment, symbols, kind)
        items = symbols.transpose(1, 0, 2)
        return segment.output(items, channel=None, padding=None, sinr=sinr.astype(np.float32))
