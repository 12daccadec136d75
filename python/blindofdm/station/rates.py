"""Chooses the mode, from the SNR that the other end reports and from what really arrives.

The modes' thresholds hold on white noise. A real path needs an unknown `penalty` more, blurs the
thresholds by an unknown `width` if it fades, and loses an unknown share of frames in any mode. A
belief over those three is updated by Bayes' rule, and the mode of most expected throughput is taken.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..arrays import Array
from ..packets.modes import Mode

_PENALTY = np.arange(-2, 30, 0.25)[:, None, None]  # dB
_WIDTH = np.array([0.2, 1.0, 3.0])[:, None]  # dB; the first is an LDPC code's own
_LOSS = np.array([0.01, 0.1, 0.3, 0.6])
_HALF_LOST = 0.7  # dB below a mode's least SNR, at which half of its frames are lost
# Most paths are close to white noise, and the others need some decibels more.
_PRIOR = (
    (np.exp(-(_PENALTY**2)) + 0.1 * np.exp(-np.abs(_PENALTY) / 4))
    * np.array([0.8, 0.15, 0.05])[:, None]
    * np.array([0.7, 0.2, 0.07, 0.03])
)
_PRIOR /= _PRIOR.sum()
_CHANGE = 0.002  # the chance, for each frame, that the path has become another
_MOST_EVIDENCE = 8  # frames of one report that count, since those of a turn fail together
_STEP = 5.0  # dB by which the SNR must move to explain a loss by itself
_PROBES = 1 / 64, 1 / 4  # the least and the greatest share of frames in the next faster mode


class Choice(NamedTuple):
    """A mode, and the reported SNR on which it was chosen."""

    mode: Mode
    snr_db: float


def _arrival(choice: Choice) -> Array:
    """Return a frame's chance to arrive, on each of the paths."""
    margin = choice.snr_db - choice.mode.least_snr_db + _HALF_LOST - _PENALTY
    return (1 - _LOSS) * expit(margin / _WIDTH)


class RateControl:
    """`rates` has each mode's bytes a sample, slowest first. Before any report that one is used."""

    def __init__(self, rates: Mapping[Mode, float]) -> None:
        self._rates, self._belief = rates, _PRIOR
        self.snr_db: float | None = None
        self.mode = self._faster = next(iter(rates))
        self._probe_share = self._probes_due = 0.0

    def update(self, snr_db: float, settled: Sequence[tuple[Choice, bool]]) -> None:
        """Take a report's SNR, and the frames of which it tells whether they arrived."""
        telling = [one for one in settled if abs(one[0].snr_db - snr_db) < _STEP]
        if telling:
            self._learn(telling)
        self.snr_db, modes = snr_db, list(self._rates)
        chances = [float((self._belief * _arrival(Choice(mode, snr_db))).sum()) for mode in modes]
        best = int(np.argmax(np.multiply(chances, list(self._rates.values()))))
        faster = min(best + 1, len(modes) - 1)
        self.mode, self._faster = modes[best], modes[faster]
        # Frames that arrive do not show whether faster ones would. Those are tried as often as
        # they are likely to arrive, and not at all where even white noise would stop them.
        hopeless = snr_db + _HALF_LOST - _PENALTY.min() < self._faster.least_snr_db
        self._probe_share = 0.0 if hopeless else float(np.clip(chances[faster] / 2, *_PROBES))

    def _learn(self, settled: Sequence[tuple[Choice, bool]]) -> None:
        kept = (1 - _CHANGE) ** len(settled)
        belief = kept * self._belief + (1 - kept) * _PRIOR
        of_mode = Counter(choice.mode for choice, _ in settled)
        for (choice, arrived), count in Counter(settled).items():
            weight = count * min(_MOST_EVIDENCE / of_mode[choice.mode], 1)
            chance = _arrival(choice) + 1e-9
            belief = belief * (chance if arrived else 1 - chance) ** weight
            belief /= belief.sum()
        self._belief = belief

    def choose(self, may_probe: bool) -> Choice:
        """Return the next frame's mode."""
        self._probes_due += self._probe_share * may_probe
        probe = self._probes_due >= 1
        self._probes_due -= probe
        return Choice(self._faster if probe else self.mode, self.snr_db or 0.0)
