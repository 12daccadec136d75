"""The first blocks of a run, aligned and combined, and the tracker that a fit to them starts."""

import math
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...dsp.combining import combined, combining_weights
from ...dsp.hold import SampleHold
from ...sync.fourth_power import ROTATION_SLACK, find_frequency, fourth_powers
from ...sync.symbol_clock import Layout, SymbolClock
from .fit import InferredFit, infer_channel, reuse_channel
from .tracker import BATCH, InferringTracker, dqpsk_rotation

_EXTRA_CARRIERS = 0.1  # of the band, that a burst may add on either side
# The band has ended where the power falls from over so many times the noise to this share.
_CLEAR_EDGE, _STEP_DOWN = 20, 0.004
SPIN_BLOCKS = 10  # in fewer, a preamble can pass for a rotation from block to block


def _own_band(powers: Array, layout: Layout, noise: float) -> Array:
    """Return the layout's band, with edges where this burst's power steps down."""
    band, edges = layout.band, []
    reach = math.ceil(_EXTRA_CARRIERS * len(band))
    spare = 0 if layout.fixed_band else min(reach, (layout.size - len(band)) // 2)
    for edge, outward in ((band[0], -1), (band[-1], 1)):
        places = edge + outward * np.arange(-reach - 3, spare + 1)
        levels = powers.take(places, mode="wrap")
        inside = np.lib.stride_tricks.sliding_window_view(levels, 3).max(axis=1)[:-1]
        beyond = np.maximum.accumulate(levels[::-1])[::-1][3:]
        steps = (beyond < 2 * noise + _STEP_DOWN * inside) & (inside > _CLEAR_EDGE * noise)
        edges.append(places[2 + steps.argmax()] if steps.any() else edge)
    return np.arange(edges[0], edges[1] + 1)


class Window:
    """So many blocks from the `clock` on, in a run that has so many `available`.

    Its centre lies `shift` carriers above where the null carriers put it.
    """

    def __init__(
        self,
        hold: SampleHold,
        clock: SymbolClock,
        noise: float,
        count: int,
        available: int,
        shift: int = 0,
    ) -> None:
        layout, self._noise = clock.layout, noise
        clock, powers = clock.centred(hold, available if available <= BATCH else count, noise)
        clock = replace(clock, cfo=clock.cfo + shift)
        self._carriers = carriers = _own_band(powers, layout, noise)
        if available > BATCH or layout.waveform.cell_map:  # idle carriers may be used later
            self._carriers = carriers = np.union1d(carriers, layout.band)
        # Places in a pattern differ in few blocks, which may be empty, so that takes a longer look.
        looked = max(count, min(available, BATCH)) if len(layout.guards) > 1 else count
        fourth = fourth_powers(combined(clock.spectra(hold, looked, carriers)), noise)
        self._clock = clock.aligned(fourth, carriers, count / 2)
        spectra = self._clock.spectra(hold, count, carriers)
        self._weights = combining_weights(spectra)
        self._stream = combined(spectra, self._weights)
        self._frequency = find_frequency(fourth_powers(self._stream, noise))
        far = abs(self._frequency) > np.pi / 4 - ROTATION_SLACK
        self._differential = far and count >= SPIN_BLOCKS
        if self._differential:
            self._frequency -= math.copysign(np.pi / 4, self._frequency)
            self._stream = self._stream * dqpsk_rotation(0, count).conj()

    def fit(self) -> InferredFit | None:
        return infer_channel(
            self._stream, self._noise, self._frequency, self._clock.layout.waveform
        )

    def reuse(self, earlier: InferringTracker) -> InferredFit | None:
        if not np.array_equal(earlier.carriers, self._carriers):
            return None
        size = self._clock.layout.size
        return reuse_channel(earlier.channel, self._stream, self._noise, self._frequency, size)

    def tracker(self, fit: InferredFit) -> InferringTracker:
        known = self._clock, self._carriers, self._weights
        return InferringTracker(*known, fit.channel, self._differential, self._noise)
