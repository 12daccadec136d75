"""Chooses the mode, from the SNR that the other end reports and from what really arrives.

The modes' thresholds hold on white noise. A real path needs some decibels more, and loses a share
of its frames in any mode. If it fades, the thresholds are blurred, and the mean SNR foretells a
turn better than the latest one does. A belief over such paths is updated by Bayes' rule, and the
mode of most expected throughput is taken.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..arrays import Array
from ..packets.modes import Mode

_PENALTY = np.arange(-1, 30, 0.25)[:, None, None]  # dB
_LOSS = np.array([0.01, 0.1, 0.3])
# Four kinds of path: steady, with an LDPC code's own blur in dB; two that drift; one that fades.
_BLUR = np.array([0.2, 1.0, 3.0, 3.0])[:, None]
_FOLLOWS_MEAN = np.array([False, False, False, True])[:, None]
# A steady path is mostly close to white noise. One that moves is less so.
_SCATTER = _BLUR.clip(1)
_SHARES = np.exp(-((_PENALTY / _SCATTER) ** 2)) + 0.1 * _SCATTER * np.exp(-abs(_PENALTY) / 4)
_PRIOR = _SHARES / _SHARES.sum(axis=0) * [[0.7], [0.15], [0.05], [0.1]] * [0.75, 0.2, 0.05]
_HALF_LOST = 0.6  # dB below a mode's least SNR, at which half of its frames are lost
_CHANGE = 1e-4  # the chance, in each frame, that the path becomes another
_MEMORY = 400  # frames, or some seven turns, over which fading shows
_MOST_EVIDENCE = 4  # frames of one report that count, since those of a turn fail together
_STEP = 5.0  # dB; one such change of the SNR is a new path, and several are fading
_KEPT = 0.2  # the chance that the new path is like the old
_PROBES = 1 / 64, 1 / 4  # the least and the greatest share of frames in the next faster mode
MOST_PROBES = 4  # in a row


class Choice(NamedTuple):
    """A mode, and the reported SNRs on which it was chosen: the latest, and their mean."""

    mode: Mode
    snr_db: float
    mean_db: float


def _arrival(choice: Choice) -> Array:
    """Return a frame's chance to arrive, on each of the paths."""
    snr_db = np.where(_FOLLOWS_MEAN, choice.mean_db, choice.snr_db)
    margin = snr_db - choice.mode.least_snr_db + _HALF_LOST - _PENALTY
    return (1 - _LOSS) * expit(margin / _BLUR)


class RateControl:
    """`rates` has each mode's bytes a sample, slowest first. Before any report that one is used."""

    def __init__(self, rates: Mapping[Mode, float]) -> None:
        self._rates, self._belief = rates, _PRIOR
        self.snr_db: float | None = None
        self.mode = self._slower = self._faster = next(iter(rates))
        self._mean_db = self._probe_share = self._probes_due = 0.0
        self._since_step = _MEMORY  # frames

    def update(self, snr_db: float, settled: Sequence[tuple[Choice, bool]]) -> None:
        """Take a report's SNR, and the frames of which it tells whether they arrived."""
        rise = 0 if self.snr_db is None else snr_db - self.snr_db
        is_step = abs(rise) > _STEP
        if self.snr_db is None or (is_step and self._since_step >= _MEMORY):
            self._mean_db, self._belief = snr_db, _KEPT * self._belief + (1 - _KEPT) * _PRIOR
        elif settled and rise <= _STEP:  # a probe that a rise has saved proves nothing
            self._learn(settled)
            self._mean_db += (snr_db - self._mean_db) * min(2 * len(settled) / _MEMORY, 1)
        self.snr_db, self._since_step = snr_db, 0 if is_step else self._since_step + len(settled)
        self._decide(snr_db)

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

    def _decide(self, snr_db: float) -> None:
        modes = list(self._rates)
        arrivals = (_arrival(Choice(mode, snr_db, self._mean_db)) for mode in modes)
        chances = [float((self._belief * arrival).sum()) for arrival in arrivals]
        best = int(np.argmax(np.multiply(chances, list(self._rates.values()))))
        faster = min(best + 1, len(modes) - 1)
        self._slower, self.mode, self._faster = modes[max(best - 1, 0)], modes[best], modes[faster]
        # Frames that arrive do not show whether faster ones would. So those are tried: the more
        # the likelier they are to arrive, and never where even white noise would stop them.
        hopeless = snr_db + _HALF_LOST - _PENALTY.min() < self._faster.least_snr_db
        share = float(np.clip(chances[faster] / 2, *_PROBES))
        self._probe_share = 0.0 if hopeless or faster == best else share

    def choose(self, may_probe: bool, is_urgent: bool = False) -> Choice:
        """Return the next frame's mode."""
        probe = may_probe and self._probes_due >= 1
        mode = self._slower if is_urgent else self._faster if probe else self.mode
        return Choice(mode, self.snr_db or 0.0, self._mean_db)

    def count(self, choice: Choice) -> None:
        """Note that a frame was sent."""
        due = self._probes_due + self._probe_share - (choice.mode == self._faster)
        self._probes_due = min(due, MOST_PROBES) if self._probe_share else 0.0
