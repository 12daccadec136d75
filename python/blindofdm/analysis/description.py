"""The findings as a `Waveform` that the receiver accepts."""

import math

import numpy as np

from ..errors import InputError
from ..waveform import PRESETS, Waveform
from ..waveform.cells import check_blind_reception
from .carriers import Occupancy
from .numerology import Numerology
from .structure import Structure
from .symbols import Content

# The receiver finds offsets up to this many spacings.
_RECEIVER_REACH = 4


def pilots_of(occupancy: Occupancy, content: Content) -> tuple[int, ...]:
    """Return the pilot carriers. Those of a preset with the same carriers need less evidence."""
    carriers, likeness = occupancy.carriers, content.pilot_likeness
    for preset in map(Waveform.preset, PRESETS):
        alike = preset.fft_size == len(occupancy.powers) and np.array_equal(
            preset.used_carriers, carriers
        )
        if alike and likeness[preset.pilot_positions].sum() > 3.5 * math.sqrt(
            len(preset.pilot_carriers)
        ):
            return tuple(preset.pilot_carriers)
    seen = tuple(carriers[content.pilots].tolist())
    # In a few blocks one data carrier can look like a pilot by chance.
    return seen if len(seen) > 1 else ()


def describe(
    structure: Structure, numerology: Numerology, occupancy: Occupancy, content: Content
) -> tuple[Waveform | None, str | None]:
    """Return the waveform, or the reason why there is none."""
    if numerology.irregularity is not None:
        return None, numerology.irregularity
    size = len(occupancy.powers)
    # A band far from the centre is described where it lies, so that the receiver finds it.
    far = abs(occupancy.centre + structure.offset) > _RECEIVER_REACH
    shift = occupancy.centre if far else 0
    carriers = ((occupancy.carriers + shift) % size).tolist()
    try:
        waveform = Waveform(
            fft_size=size,
            guard_length=numerology.guard_length,
            guard=structure.guard,
            precoder=content.precoder,
            carriers=None if len(carriers) == size else carriers,
            pilot_carriers=[(pilot + shift) % size for pilot in pilots_of(occupancy, content)],
            modulation=content.modulation or "qpsk",
            transmitters=content.transmitters,
        )
        check_blind_reception(waveform)
    except InputError as error:
        return None, str(error)
    return waveform, None
