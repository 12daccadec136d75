"""One attempt on a signal whose header has been decoded. Its cells leave no ambiguity."""

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..estimation.alphabet import known
from ..estimation.alphabet.refine import refine
from ..estimation.ambiguity import resembles
from ..sync.cfo import CfoEstimate
from ..waveform import Waveform
from ..waveform.cells import CellModel
from .attempts import Effort
from .blocks import Blocks
from .pilots import resolve_by_pilots
from .result import Acquisition
from .signal import Announced

_STEPS = 2  # of refinement, which the decoder's feedback goes on with
_LEAST_PAYLOAD = 8  # blocks, from which on its line tells more of the offset than the header


def _header_of(blocks: Blocks, signal: Announced) -> tuple[Blocks, Array]:
    """Return those of the blocks that belong to the header, and their cells."""
    cells = signal.known[(blocks.start - signal.first) // blocks.waveform.block_length :]
    return blocks if blocks.count <= len(cells) else signal.header, cells


def header_offset(header: Blocks, cells: Array, rough: CfoEstimate) -> CfoEstimate:
    spectra = header.spectra(rough.offset)
    return known.known_offset(spectra, cells, header.noise_variance, header.waveform, rough)


def fit_announced(
    blocks: Blocks,
    effort: Effort,
    rough: CfoEstimate,
    signal: Announced,
    waveform: Waveform,
    drift: float,
) -> Acquisition | None:
    """Fit `blocks` that begin within the header, or return None if no channel explains that.

    A chosen method gets the offset and its ambiguity from the header, and nothing more.
    """
    (header, cells), drift = _header_of(blocks, signal), drift or signal.drift
    offset, payload = header_offset(header, cells, rough), blocks.count - len(cells)
    cfo, spectra = offset.offset, blocks.spectra(offset.offset, drift)
    fit = known.known_fit(spectra, cells, waveform, blocks.timing)
    if fit and payload >= _LEAST_PAYLOAD:
        cfo, drift = np.add(
            (cfo, drift), known.payload_line(fit, len(cells), offset.error)
        ).tolist()
        spectra = blocks.spectra(cfo, drift)
        fit = known.known_fit(spectra, cells, waveform, blocks.timing)
    if not fit:
        return None
    method, noise, guide = known.NAME, fit.noise_variance, (cells, 0.0)
    if effort is not Effort.DECODED:
        assert signal.estimate
        try:
            fit = resolve_by_pilots(spectra, signal.estimate, noise, CellModel(waveform), cells)[0]
        except InputError:  # the estimate has no gain on the header
            return None
        method = signal.estimate.method
    if payload and effort is not Effort.UNREFINED:
        start = spectra, fit.response, noise, waveform, fit.prior
        fit = refine(*start, _STEPS, known=guide if effort is Effort.DECODED else None)
    # Refinement may reach the channel from any start, and that is not the method's doing.
    if (
        signal.estimate
        and effort is Effort.REFINED
        and not resembles(signal.estimate.taps, fit.response, waveform)
    ):
        return None
    return Acquisition(blocks, cfo, fit, method, rough.method).drifting(drift)
