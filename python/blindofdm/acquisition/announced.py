"""One attempt on a signal whose header has been decoded. Its cells leave no ambiguity."""

from ..errors import InputError
from ..estimation.alphabet import known
from ..estimation.alphabet.refine import refine
from ..sync.cfo import CfoEstimate
from ..waveform import Waveform
from ..waveform.cells import CellModel
from .attempts import Effort
from .blocks import Blocks
from .pilots import resolve_by_pilots
from .result import Acquisition
from .signal import Announced

_STEPS = 2  # of refinement, which the decoder's feedback goes on with
_LINE_BLOCKS = 8  # of payload, from which on its line tells more of the offset than the header


def header_offset(signal: Announced, rough: CfoEstimate) -> CfoEstimate:
    header = signal.header
    spectra = header.spectra(rough.offset)
    return known.known_offset(spectra, signal.known, header.noise_variance, header.waveform, rough)


def fit_announced(
    blocks: Blocks,
    effort: Effort,
    rough: CfoEstimate,
    signal: Announced,
    waveform: Waveform,
    drift: float,
) -> Acquisition | None:
    """Fit `blocks` that begin with the header, or return None if no channel explains that.

    A chosen method gets the offset and its ambiguity from the header, and nothing more.
    """
    offset, cells, noise = header_offset(signal, rough), signal.known, blocks.noise_variance
    cfo, payload = offset.offset, blocks.count - len(cells)
    fit = known.known_fit(blocks.spectra(cfo, drift), cells, noise, waveform, blocks.timing)
    if fit and payload >= _LINE_BLOCKS:
        cfo += known.payload_offset(fit, len(cells), offset.error)
        fit = known.known_fit(blocks.spectra(cfo, drift), cells, noise, waveform, blocks.timing)
    if not fit:
        return None
    method, guide = known.NAME, (cells, 0.0)
    if effort is not Effort.DECODED:
        assert signal.estimate
        spectra, method = blocks.spectra(cfo, drift), signal.estimate.method
        try:
            fit = resolve_by_pilots(spectra, signal.estimate, noise, CellModel(waveform), cells)[0]
        except InputError:  # the estimate has no gain on the header
            return None
    if payload and effort is not Effort.UNREFINED:
        start = blocks.spectra(cfo, drift), fit.response, noise, waveform, fit.prior
        fit = refine(*start, _STEPS, known=guide if effort is Effort.DECODED else None)
    return Acquisition(blocks, cfo, fit, method, rough.method)
