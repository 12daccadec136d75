"""`Grid`: what the demodulator gives, and every protocol reads."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..acquisition.result import Acquisition
from ..arrays import Array
from ..dsp.decisions import block_errors
from ..tracking.tracker import Readable, TrackerOptions, track_around
from ..waveform import Waveform
from ..waveform.framing import split_blocks

# Times the usual error of a block. That of fifty cells in noise alone scatters by a seventh.
_UNEVEN = 2.5


class Trace(NamedTuple):
    """What equalised the blocks from stream index `position` on. The arrays are as in `Track`."""

    position: int
    steadied: Array
    responses: Array
    noise_variance: float


@dataclass
class Grid:
    """Equalised cells of blocks `period` samples apart, the first at stream index `position`.

    `cells` are unbiased, (blocks, transmitters, carriers), on the scale of a unit constellation.
    `sinr` has their shape, and with them gives the soft values. A cell model that infers what each
    cell is gives its `labels` too. `response` is (receivers, transmitters, carriers) at one of the
    blocks. The cells may all be rotated by a multiple of 2π/`ambiguity`, which is 1 once known
    cells have settled that. A lock that keeps `traces` shares its list of them.
    """

    position: float
    period: float
    cells: Array
    sinr: Array
    response: Array | None = None
    ambiguity: int = 1
    labels: Array | None = None
    traces: list[Trace] | None = None

    @property
    def end(self) -> float:
        return self.position + len(self.cells) * self.period

    def part(self, first: int, stop: int | None = None) -> "Grid":
        """Return some of the blocks, which share their arrays with these."""
        blocks = slice(first, stop)
        return Grid(
            self.position + blocks.indices(len(self.cells))[0] * self.period,
            self.period,
            self.cells[blocks],
            self.sinr[blocks],
            self.response,
            self.ambiguity,
            None if self.labels is None else self.labels[blocks],
            self.traces,
        )

    def errs_as_noise(self, waveform: Waveform) -> bool:
        """Tell whether noise explains every block's errors, so that no fit would do better."""
        points = waveform.constellation
        shape = points.axes, points.levels, points.step
        cells, sinr = (
            np.ascontiguousarray(self.cells, np.complex64),
            np.ascontiguousarray(self.sinr),
        )
        errors = np.sort(block_errors(cells, sinr, waveform.data_positions, *shape))
        usual = errors[len(errors) // 4]
        return bool(usual < _UNEVEN and errors[-1] < _UNEVEN * usual)


def fitted_grid(found: Acquisition) -> Grid:
    """Return the blocks of a fit, as one unchanging channel gives them."""
    fit, intact, waveform = found.fit, found.intact, found.blocks.waveform
    sinr = np.empty(fit.symbols.shape, np.float32)
    sinr[:] = fit.sinr
    if intact is not None and waveform.precoder == "ofdm":
        sinr /= 1 + sinr * (1 - intact) / (intact + 1e-3)
    shape, cells = (found.blocks.start, waveform.block_length), fit.symbols
    if found.external:
        found.external(fit.waveform, *fitted_trace(found)[1:], cells := np.empty_like(cells), sinr)
    return Grid(*shape, cells, sinr, fit.response, waveform.constellation.symmetry)


def fitted_trace(found: Acquisition) -> Trace:
    """Return what equalised the blocks of a fit, in the stream's own scale."""
    fit, blocks = found.fit, found.blocks
    undo = np.exp(-1j * fit.phases)[:, None, None] / blocks.scale
    steadied = split_blocks(blocks.without(found.cfo), blocks.waveform) * undo
    responses = fit.response * (fit.rotation * undo)[:, None]
    return Trace(blocks.start, steadied, responses, fit.noise_variance / blocks.scale**2)


def tracked_grid(
    found: Acquisition, source: Readable, first: int, count: int, options: TrackerOptions
) -> Grid:
    """Return so many blocks from about stream index `first` on, tracked both ways from a fit."""
    waveform, start = found.blocks.waveform, found.state(fading=True)
    before = round((start.position - first) / waveform.block_length)
    track, _ = track_around(waveform, start, options, source, (before, count - before))
    shape = start.position - before * waveform.block_length, waveform.block_length
    return Grid(*shape, track.symbols, track.sinr, start.response, waveform.constellation.symmetry)
