"""The picture of `blindofdm channel --plot`."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..estimation import ChannelEstimate
from ..waveform import Waveform
from ..waveform.framing import frequency_response

_FLOOR_DB = -50
_MOST_NAMED_PAIRS = 8


def _decibels(values: Array) -> Array:
    """Return the levels below the largest."""
    return np.maximum(20 * np.log10(np.abs(values) / np.abs(values).max() + 1e-30), _FLOOR_DB)


def channel_figure(found: ChannelEstimate, waveform: Waveform) -> Any:
    """Draw the taps, and the response's gain and phase, of each pair of antennas."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(13, 4.2), layout="constrained")
    verdict = "" if found.reliable else ", in doubt"
    figure.suptitle(
        f"{found.method}: order {found.order}, confidence {found.confidence:.2f}{verdict}"
    )
    profile, gain, phase = figure.subplots(1, 3)
    response, carriers = frequency_response(found.taps, waveform), waveform.used_carriers
    tap_levels, levels = _decibels(found.taps), _decibels(response)
    pairs = list(np.ndindex(*found.taps.shape[1:]))
    for index, (receiver, transmitter) in enumerate(pairs):
        pair, colour = np.s_[:, receiver, transmitter], f"C{index % 10}"
        delays = np.arange(len(found.taps)) + 0.6 * ((index + 0.5) / len(pairs) - 0.5)
        profile.vlines(delays, _FLOOR_DB, tap_levels[pair], colour)
        profile.plot(delays, tap_levels[pair], "o", color=colour, markersize=4)
        label = f"transmitter {transmitter} to receiver {receiver}"
        gain.plot(carriers, levels[pair], ".-", color=colour, label=label)
        phase.plot(carriers, np.unwrap(np.angle(response[pair])), ".-", color=colour)
    profile.set(title="Taps", xlabel="delay (samples)", ylabel="level (dB)", ylim=(_FLOOR_DB, 3))
    profile.xaxis.set_major_locator(MaxNLocator(integer=True))
    gain.set(title="Gain", xlabel="carrier", ylabel="level (dB)")
    open_part = "" if found.ambiguity == "none" else f", up to the ambiguity ({found.ambiguity})"
    phase.set(title=f"Phase{open_part}", xlabel="carrier", ylabel="radians")
    if 1 < len(pairs) <= _MOST_NAMED_PAIRS:
        gain.legend(fontsize="small")
    for axes in (profile, gain, phase):
        axes.grid(alpha=0.3)
    return figure
