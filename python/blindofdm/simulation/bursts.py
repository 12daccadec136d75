"""Separate bursts on one channel, each from a sender of its own."""

from collections.abc import Iterable

import numpy as np

from ..arrays import Array
from ..waveform import Waveform
from .channel import Channel
from .settings import ChannelSettings
from .static import complex_normal


def scatter_bursts(
    bursts: Iterable[Array],
    waveform: Waveform,
    settings: ChannelSettings,
    gaps: tuple[int, int] = (200, 800),
    largest_cfo: float = 2.0,
    power_range_db: float = 0.0,
    weak: Array | None = None,
    weak_db: float = -15.0,
) -> tuple[Array, list[int]]:
    """Return (receivers, time) samples of (transmitters, time) `bursts`, and where each one ends.

    Each gets a new channel of the kind in `settings`, a new offset, and a gap before it. Its SNR is
    that of the settings, plus up to `power_range_db`. The noise has unit power.
    If a `weak` burst is given, yet another sender is in the middle of it as each burst starts,
    at `weak_db` against the settings' SNR.
    """
    rng, parts, ends, position = np.random.default_rng(settings.seed), [], [], 0

    def received(burst: Array, snr_db: float, range_db: float) -> tuple[Array, int]:
        drawn = {"seed": int(rng.integers(1 << 62)), "cfo": rng.uniform(-largest_cfo, largest_cfo)}
        channel = Channel(
            settings.replace(snr_db=np.inf, delay=0, **drawn), waveform, np.mean(np.abs(burst) ** 2)
        )
        power = 10 ** ((snr_db + rng.uniform(0, range_db)) / 10)
        samples = np.hstack([channel.process(burst), channel.flush()])
        return samples * np.sqrt(power / channel.received_power), channel.lead

    for burst in bursts:
        part, lead = received(burst, settings.snr_db, power_range_db)
        position += int(rng.integers(gaps[0], gaps[1] + 1))
        if weak is not None:
            parts.append((position, received(weak, settings.snr_db + weak_db, 0)[0]))
            position += int(weak.shape[-1] * rng.uniform(0.1, 0.9))
        parts.append((position, part))
        position += burst.shape[-1]
        ends.append(position + lead)
    length = max(first + part.shape[1] for first, part in parts) + gaps[1]
    samples = complex_normal(rng, (settings.receivers, length)).astype(np.complex64)
    for first, part in parts:
        samples[:, first : first + part.shape[1]] += part
    return samples, ends
