"""Whether a signal, or a failed packet, is worth an attempt to acquire."""

import numpy as np
from scipy import special

from ..arrays import Array
from ..packets.layout import Link
from ..sync.timing import Timing
from ..waveform.framing import noise_folding

# The share of wrong bits at which each code begins to lose packets.
_CORRECTABLE = {"1/2": 0.04, "3/4": 0.008}
_UNCODED_LOSS = 0.02  # of packets
_SURE_SNR = 3.0  # above this, echoes beyond the guard may make it show more noise than there is


def noise_explains_loss(sinr: Array, assumed_noise: float, timing: Timing, link: Link) -> bool:
    """Tell whether packets would often fail here even with a perfect channel estimate.

    A tracker that is partly wrong takes its own error for noise. So its `sinr`, for a carrier's
    `assumed_noise`, is corrected by the noise that the guard shows.
    """
    constellation = link.waveform.constellation
    correction = max(assumed_noise / (timing.noise_variance * noise_folding(link.waveform)), 1)
    distance = constellation.step * np.sqrt(np.maximum(sinr[::4], 0) * correction / 2)
    neighbours = 2 * (1 - 1 / constellation.levels) / constellation.bits_per_axis
    wrong = neighbours * special.ndtr(-distance).mean()
    return bool(wrong > _CORRECTABLE.get(link.fec, _UNCODED_LOSS / (8 * link.packet_bytes)))


def shannon_limit(link: Link, antennas: int) -> float:
    """Return the SNR, as a ratio, below which no receiver could decode the link."""
    waveform = link.waveform
    gathered = antennas / waveform.transmitters * waveform.fft_size / len(waveform.used_carriers)
    return (2 ** (8 * link.packet_bytes / link.packet_symbols) - 1) / gathered


def least_snr(link: Link, antennas: int) -> float:
    """Return the SNR that a guard must show for any attempt to be worth making."""
    return min(shannon_limit(link, antennas), _SURE_SNR)
