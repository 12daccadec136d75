"""What describes an experiment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..results import Panel, Values

SNR = "SNR (dB)"
BER = "bit error rate"
NMSE = "channel error, NMSE (dB)"


@dataclass(frozen=True)
class Experiment:
    """`trial` draws everything afresh and gives a value for each point; `trials` is a default."""

    name: str
    summary: str
    trial: Callable[[np.random.Generator], Values]
    trials: int
    panels: Sequence[Panel]
