"""The `channel` tag: a tracked segment's channel, as the equaliser takes it."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..tracking.renewal import common_delay
from ..waveform import Waveform
from ..waveform.framing import frequency_response

# Of the noise variance: the error of holding the channel over a run of blocks costs 0.2 dB.
_RUN_ERROR = 0.05
_LONGEST_RUN = 32
# How much a change of the taps weighs against a misfit of the same size on every carrier.
_TAP_STIFFNESS = 0.01


def steady_run(responses: Array, noise_variance: float) -> int:
    """Return the most blocks over which one response can stand for (blocks, ...) `responses`."""
    run = len(responses)
    while run > 1:
        changes = np.diff(responses[:: run - 1], axis=0)
        # A steady movement strays from its mean by a twelfth of its square.
        if np.vdot(changes, changes).real / changes.size / 12 <= _RUN_ERROR * noise_variance:
            break
        run = min(run // 2, _LONGEST_RUN)
    return run


def _taps_like(taps: Array, response: Array, waveform: Waveform) -> Array:
    """Return the taps nearest to `taps` times a matrix that have this (D, J, K) response."""
    taps = np.pad(taps, ((0, max(waveform.guard_length + 1 - len(taps), 0)), (0, 0), (0, 0)))
    streams, basis = taps.shape[2], frequency_response(np.eye(len(taps)), waveform)
    # The tracker cuts the blocks where it sees fit, and not where the estimator did.
    delay = round(common_delay(frequency_response(taps, waveform), response, waveform))
    own = frequency_response(taps := np.roll(taps, delay, axis=0), waveform)
    matrix = np.linalg.lstsq(own.reshape(-1, streams), response.reshape(-1, streams), rcond=None)[0]
    gram = basis.conj().T @ basis + _TAP_STIFFNESS * len(basis) * np.eye(len(taps))
    misfit = response - np.einsum("dji,ik->djk", own, matrix)
    correction = np.einsum("ld,djk->ljk", np.linalg.solve(gram, basis.conj().T), misfit)
    return np.einsum("lji,ik->ljk", taps, matrix) + correction


def channel_tag(
    responses: Array, run: int, noise: float, scale: float, taps: Array | None, waveform: Waveform
) -> dict[str, Any]:
    """Describe the (blocks, J, K, D) `responses` of samples that will be multiplied by `scale`.

    `taps` are the estimate from which they came, if it was not refined.
    """
    blocks = len(responses)
    middles = (
        np.arange(0, blocks, run) + np.minimum(np.arange(run, blocks + run, run), blocks)
    ) // 2
    held = responses[middles].transpose(0, 3, 1, 2) * np.float32(scale)
    tag = {"response": held[len(held) // 2], "noise_variance": noise * scale**2, "drift": 0.0}
    if run < blocks:
        tag |= {"responses": held, "run": run}
    if taps is not None:
        tag["taps"] = _taps_like(taps, tag["response"], waveform)
    return tag
