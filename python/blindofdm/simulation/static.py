"""Channels that do not change, as functions on whole arrays."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_antennas
from ..errors import InputError


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Draw circular Gaussian numbers of unit variance."""
    return rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0] * math.sqrt(0.5)


def rayleigh_taps(
    rng: np.random.Generator, powers: ArrayLike, receivers: int = 1, transmitters: int = 1
) -> Array:
    """Draw independent (taps, receivers, transmitters) Gaussian taps with these mean `powers`."""
    profile = np.asarray(powers, dtype=float)
    if profile.ndim != 1 or not len(profile) or not np.all(np.isfinite(profile) & (profile >= 0)):
        raise InputError(f"powers must list one power, zero or more, for each tap, not {powers!r}")
    gains = complex_normal(rng, (len(profile), receivers, transmitters))
    return gains * np.sqrt(profile)[:, None, None]


def as_taps(taps: ArrayLike) -> Array:
    """Return (taps,) or (taps, receivers, transmitters) numbers in the latter shape."""
    try:
        array = np.asarray(taps, dtype=np.complex128)
    except (TypeError, ValueError):
        raise InputError("channel taps must be an array of numbers") from None
    if array.ndim not in (1, 3) or array.size == 0:
        raise InputError(
            "channel taps must have shape (taps,) or (taps, receivers, transmitters), "
            f"not {array.shape}"
        )
    if not np.isfinite(array).all():
        raise InputError("channel taps must be finite")
    return array if array.ndim == 3 else array[:, None, None]


def as_transmitted(samples: ArrayLike, transmitters: int) -> Array:
    """Return (transmitters, time) samples, or refuse another number of antennas."""
    sent = as_antennas(samples)
    if len(sent) != transmitters:
        raise InputError(
            f"the channel has {transmitters} transmitter(s), but the samples have {len(sent)}"
        )
    return sent


def convolve(taps: ArrayLike, samples: ArrayLike) -> Array:
    """Turn (transmitters, time) samples into (receivers, time) of the same length and precision."""
    response = as_taps(taps)
    _, receivers, transmitters = response.shape
    sent = as_transmitted(samples, transmitters)
    length = sent.shape[1]
    received = np.zeros((receivers, length), sent.dtype)
    if length:
        for receiver, transmitter in np.ndindex(receivers, transmitters):
            path = response[:, receiver, transmitter].astype(sent.dtype)
            received[receiver] += np.convolve(sent[transmitter], path)[:length]
    return received


def add_noise(samples: ArrayLike, snr_db: float, rng: np.random.Generator) -> Array:
    """Add white noise `snr_db` below the samples' mean power, the same on every antenna."""
    if not snr_db > -math.inf:
        raise InputError(f"snr_db must be a number of decibels, not {snr_db}")
    clean = as_antennas(samples)
    power = float(np.vdot(clean, clean).real) / max(clean.size, 1)
    noise = complex_normal(rng, clean.shape) * math.sqrt(power * 10 ** (-snr_db / 10))
    return (clean + noise.astype(clean.dtype)).reshape(np.shape(samples))
