"""What the tracker's compiled steps are given, keep and share.

Arrays hold the band's carriers innermost, padded to whole vectors, so that each small loop
vectorises. J counts the receive antennas and K the transmitters.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..arrays import Array
from ..dsp.fourier import FourierPlan

LONGEST_GROUP = 16  # blocks from one update of a steady channel to the next

Record: TypeAlias = Any
SCALARS = np.dtype(
    [
        # The waveform and the options.
        ("size", int),  # of the FFT
        ("lowest", int),  # carrier of the band
        ("period", int),  # of the blocks
        ("direction", int),  # 1 forward in time and -1 backward
        ("padded", bool),  # or else the guard is a prefix
        ("middle", float),  # of the FFT window, in samples from the start of the block
        ("axes", int),  # of the constellation, like the next two
        ("levels", int),
        ("step", float),
        ("cells", int),  # that hold data in a block
        ("steady_limit", float),  # the `limit` of a channel that stands still
        ("zero_forcing", bool),
        ("adaptive", bool),  # whether `gain` is
        ("hold_channel", bool),
        ("trained", bool),  # whether the guide holds only training cells, and 0 for the data
        # The prediction for the next block.
        ("block", int),  # its row of the pilots
        ("phase", float),  # of the carrier
        ("offset", float),  # in radians a sample, as known when the batch began
        ("frequency", float),  # what has been found since, in the same unit
        ("tuned", float),  # the part of `frequency` that is taken out within a block
        ("scale", float),  # that brought the response to unit power when the batch began
        ("level", float),  # the signal's amplitude, against that time's
        ("slip", int),  # samples repeated less samples lost, since then
        ("noise", float),  # a carrier's variance, in the response's scale
        ("limit", float),  # above which its misfit raises an alarm
        # The loops' own memory.
        ("gain", float),  # of the channel's filter, for each block
        ("delay_change", float),  # that the response has taken up in this batch
        ("phase_bias", float),  # the running mean of the phase errors, and of their squares
        ("phase_power", float),
        ("alarms", int),  # blocks in a row that have raised one
        ("searches", float),  # vain ones that may still be made
        ("pilot_credit", float),  # the pilots are believed while it is positive
        ("believed", float),  # blocks in this batch's `sums`
    ],
    align=True,
)


class Carriers(NamedTuple):
    """The band's tables. Carriers with a `mask` of 0 (pilots, holes, padding) teach nothing.

    `places` are the used carriers' in the band, and `slope` is each one's phase for a sample of
    delay. `spreader` is the DFT from symbols to the band, (symbols, band), and empty for OFDM.
    Among the equalised cells, `symbol_mask` marks the data, `runs` bounds the stretches that are
    used, and `pilot_places` lists the pilots.
    """

    mask: Array
    places: Array
    slope: Array
    spreader: Array
    symbol_mask: Array
    runs: Array
    pilot_places: Array
    fourier: FourierPlan


class LoopState(NamedTuple):
    """`response`, its `trend` in a block, and the last `innovation` are (J, K, band).

    `disturbance` is each carrier's own mean squared error, and `distortion` what a notch adds to
    it, against its power. `ramp` undoes the next block's delay, and moves on by `ramp_step`.
    `sums` are each antenna's samples in this batch, and `spur` is taken out of them.
    """

    now: Record
    response: Array
    trend: Array
    innovation: Array
    disturbance: Array
    distortion: Array
    ramp: Array
    ramp_step: Array
    sums: Array
    spur: Array


class Window(NamedTuple):
    """A block that is due at `start` of the (J, time) `samples`, and the bounds of what is read."""

    samples: Array
    start: int
    low: int
    high: int


class Scratch(NamedTuple):
    """One block on its way through the steps, and what a group of blocks shares."""

    rotation: Array  # (2, period) undoes the offset; row 1 also moves the band to bin 0
    edge: Array  # (period,) a block that reaches out of its window's bounds
    rows: Array  # for the FFT
    totals: Array  # (J,) the block's share of `sums`
    received: Array  # (J, band)
    equalised: Array  # (K, band)
    decided: Array  # (K, band)
    spare: Array  # (2, band)
    weights: Array  # (K, J, band) of the equaliser
    inverse: Array  # (K, K, band)
    sinr: Array  # (K, band)
    data_sinr: Array  # (K, band) in both parts of a complex value, and 0 without data
    own_sinr: Array  # (K, band) of a block that does not fit
    trust: Array  # (band,) how far each carrier's decisions can be believed
    gradient: Array  # (J, K, band) the residuals times the decisions' conjugates
    squared_error: Array  # (band,) that of each part, as a complex value
