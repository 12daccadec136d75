"""`covariance`: the shifted covariance, whitened by the signal eigenpairs of the unshifted one."""

import numpy as np

from ....arrays import Array
from .shift_operator import shift_method


def operator(covariance: Array, tones: int) -> Array:
    window = len(covariance) - 1
    powers, vectors = np.linalg.eigh(covariance[:-1, :-1])
    # The shortest window has no eigenvalue to spare, and the unshortened covariance has one.
    noise = (powers if window > tones else np.linalg.eigvalsh(covariance))[:-tones].mean()
    signal = np.maximum(powers[-tones:] - noise, 1e-14 * powers[-1])
    whitening = vectors[:, -tones:] / np.sqrt(signal)
    shifted = covariance[1:, :-1] - noise * np.eye(window, k=1)
    return whitening.conj().T @ shifted @ whitening


METHOD = shift_method("covariance", "the covariance-based form of esprit, at less cost", operator)
