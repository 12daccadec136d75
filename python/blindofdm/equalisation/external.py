"""A researcher's function from received carriers and their response to symbols."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..covariance.statistics import join_blocks
from ..errors import BadResultError
from ..registry import UserFunction
from ..waveform import Waveform
from ..waveform.framing import block_spectra, frequency_response, noise_folding

ARGUMENTS = "spectra", "waveform", "response", "noise_variance"


class ExternalEqualiser:
    """Stands in the registry where a built-in equaliser's class does."""

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        UserFunction(name, function, *ARGUMENTS).check({})
        self._name, self._function = name, function

    def _checked(self, result: object, shape: tuple[int, ...]) -> tuple[Array, Array | None]:
        symbols, sinr = result if isinstance(result, tuple) and len(result) == 2 else (result, None)
        try:
            cells = np.asarray(symbols, np.complex64)
            quality = None if sinr is None else np.broadcast_to(np.asarray(sinr, np.float32), shape)
        except (TypeError, ValueError):
            cells = None
        if cells is None or cells.shape != shape:
            raise BadResultError(
                f"{self._name} must return symbols of shape {shape}, or those and their SINR"
            )
        # Silence after a signal, or a null, makes an ordinary division give NaN.
        if quality is not None:
            quality = np.where(np.isfinite(quality) & (quality > 0), quality, np.float32(0))
        return np.where(np.isfinite(cells), cells, np.complex64(0)), quality

    def on_spectra(
        self, spectra: Array, waveform: Waveform, response: Array, noise_variance: float
    ) -> tuple[Array, Array | None]:
        """Return the symbols, and any SINR. `response` is (J, K, D), or that for each block."""
        response = np.broadcast_to(response, (len(spectra), *response.shape[-3:]))
        shape = len(spectra), *response.shape[2:]
        if not len(spectra):
            return np.zeros(shape, np.complex64), None
        result = self._function(spectra.copy(), waveform, response.copy(), float(noise_variance))
        return self._checked(result, shape)

    def overwrite(
        self,
        waveform: Waveform,
        blocks: Array,
        responses: Array,
        noise_variance: float,
        symbols: Array,
        sinr: Array,
    ) -> None:
        """Write its own over a link's `symbols` and `sinr` of these (blocks, J, N+P) samples."""
        spectra = block_spectra(join_blocks(blocks), waveform)
        symbols[:], own = self.on_spectra(spectra, waveform, responses, noise_variance)
        if own is not None:
            sinr[:] = own

    def __call__(
        self, taps: Array, waveform: Waveform, kind: str, noise_variance: float
    ) -> Callable[[Array], Array]:
        response = frequency_response(taps, waveform).transpose(1, 2, 0)
        known = waveform, response, noise_variance * noise_folding(waveform)
        return lambda samples: self.on_spectra(block_spectra(samples, waveform), *known)[0]
