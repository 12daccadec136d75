"""The named channels, and the paths that are drawn from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..dsp.resampler import windowed_sinc
from ..errors import InputError
from . import tdl
from .static import as_taps, complex_normal

MAX_TAPS = 8192
DELAY_SPREAD = 300e-9  # seconds; what TR 38.901 calls a long one

# A path between two samples is a windowed sinc that reaches this many samples to each side.
_PULSE_REACH = 8


@dataclass(frozen=True)
class Paths:
    """One drawn channel. Its taps are the sum over paths of pulse times amplitude times gain."""

    pulses: Array  # (paths, taps)
    amplitudes: Array  # (paths, receivers, transmitters)
    gains: Array  # the same shape and of unit mean power; this is what fades
    lead: int = 0  # the tap at which a path of no delay peaks
    direct: bool = False  # the last path is a line of sight, which rotates but does not fade
    mixing: tuple[Array, Array] | None = None  # correlates the receivers, and the transmitters


def _correlation_root(correlation: float, antennas: int) -> Array:
    places = np.linspace(0, 1, antennas)
    strengths, directions = np.linalg.eigh(correlation ** np.subtract.outer(places, places) ** 2)
    return directions * np.sqrt(np.maximum(strengths, 0)) @ directions.T


def with_correlation(paths: Paths, receive: float, transmit: float) -> Paths:
    """Correlate each end's outer antennas so much, and the others as in 3GPP TS 36.101, annex B.

    Antennas a share d of the array apart have that correlation to the power d².
    """
    _, receivers, transmitters = paths.gains.shape
    roots = _correlation_root(receive, receivers), _correlation_root(transmit, transmitters)
    return replace(paths, mixing=roots)


def with_echo(paths: Paths, delay: int, level_db: float, rng: np.random.Generator) -> Paths:
    """Add a later copy of every path, with a phase of its own for each pair of antennas."""
    gain = 10 ** (level_db / 20) * np.exp(2j * np.pi * rng.random(paths.gains.shape[1:]))
    return replace(
        paths,
        pulses=np.vstack([np.pad(paths.pulses, ((0, 0), pad)) for pad in ((delay, 0), (0, delay))]),
        amplitudes=np.concatenate([gain * paths.amplitudes, paths.amplitudes]),
        gains=np.concatenate([paths.gains, paths.gains]),
    )


def fixed_paths(taps: Array, receivers: int, transmitters: int) -> Paths:
    """Make each of (taps, receivers, transmitters) taps a path. One antenna's serve for any."""
    if taps.shape[1:] == (1, 1):
        # Columns of a DFT keep the transmitters apart, where equal taps would merge them.
        cycles = np.outer(range(receivers), range(transmitters)) / max(receivers, transmitters)
        taps = taps * np.exp(-2j * np.pi * cycles)
    elif taps.shape[1:] != (receivers, transmitters):
        raise InputError(
            f"the channel taps have shape {taps.shape}, but {receivers} receiver(s) and "
            f"{transmitters} transmitter(s) need (taps, {receivers}, {transmitters})"
        )
    present = np.flatnonzero(taps.any(axis=(1, 2)))
    pulses = (present[:, None] == np.arange(len(taps))).astype(float)
    return Paths(pulses, taps[present], np.ones_like(taps[present]))


@dataclass(frozen=True)
class FixedProfile:
    """The same taps for every seed."""

    summary: str
    taps: Sequence[complex]

    def draw(
        self, rng: np.random.Generator, sample_rate: float, receivers: int, transmitters: int
    ) -> Paths:
        return fixed_paths(as_taps(self.taps), receivers, transmitters)


@dataclass(frozen=True)
class RayleighProfile:
    """Gaussian paths whose mean powers add up to one.

    They lie at `delays_ns`, or else at random over `spread` samples, or else one on each sample.
    `direct_share` of the first path's power is a line of sight. A profile that is `scalable` has
    an RMS delay spread of `DELAY_SPREAD`, and may be given another.
    """

    summary: str
    powers_db: Sequence[float]
    delays_ns: Sequence[float] = ()
    spread: float = 0.0
    direct_share: float = 0.0
    scalable: bool = False

    def spread_over(self, seconds: float) -> "RayleighProfile":
        return replace(self, delays_ns=tuple(np.array(self.delays_ns) * seconds / DELAY_SPREAD))

    def draw(
        self, rng: np.random.Generator, sample_rate: float, receivers: int, transmitters: int
    ) -> Paths:
        powers = 10 ** (np.array(self.powers_db) / 10)
        powers /= powers.sum()
        pulses, lead = self._pulses(rng, sample_rate)
        gains = complex_normal(rng, (len(powers), receivers, transmitters))
        if self.direct_share:
            powers = np.append(powers, powers[0] * self.direct_share)
            powers[0] -= powers[-1]
            pulses = np.concatenate([pulses, pulses[:1]])
            gains = np.concatenate([gains, np.exp(2j * np.pi * rng.random(gains[:1].shape))])
        amplitudes = np.broadcast_to(np.sqrt(powers)[:, None, None], gains.shape)
        return Paths(pulses, amplitudes, gains, lead, direct=bool(self.direct_share))

    def _pulses(self, rng: np.random.Generator, sample_rate: float) -> tuple[Array, int]:
        if self.delays_ns:
            delays = np.array(self.delays_ns) * (1e-9 * sample_rate)
        elif self.spread:
            delays = rng.uniform(0, self.spread, len(self.powers_db))
        else:
            return np.eye(len(self.powers_db)), 0
        lead = _PULSE_REACH - 1
        length = lead + math.ceil(max(delays.max(), self.spread)) + _PULSE_REACH
        if length > MAX_TAPS:
            raise InputError(
                f"at {sample_rate:g} samples a second this channel has {length} taps, "
                f"and the limit is {MAX_TAPS}"
            )
        return windowed_sinc(np.arange(length) - lead - delays[:, None], _PULSE_REACH, 5.0), lead


def _tapped_delay_line(letter: str) -> RayleighProfile:
    delays, powers_db = np.array(tdl.PATHS[letter]).T
    direct = 10 ** (tdl.LINE_OF_SIGHT_DB.get(letter, -math.inf) / 10)
    first = 10 ** (powers_db[0] / 10) + direct
    return RayleighProfile(
        f"3GPP TDL-{letter.upper()}{', with a line of sight' * bool(direct)}",
        (10 * math.log10(first), *powers_db[1:]),
        tuple(delays * DELAY_SPREAD * 1e9),
        direct_share=direct / first,
        scalable=True,
    )


CHANNELS: dict[str, FixedProfile | RayleighProfile] = {
    "flat": FixedProfile("one tap", (1,)),
    "peers": FixedProfile("taps 1, 0, 0.4j, -0.2, 0, 0.1", (1, 0, 0.4j, -0.2, 0, 0.1)),
    "rayleigh": RayleighProfile(
        "8 equal paths at random delays over 9 samples", (0,) * 8, spread=9
    ),
    "rayleigh-4": RayleighProfile("4 equal taps", (0,) * 4),
    "rayleigh-12": RayleighProfile(
        "12 taps of power exp(-l/3)", tuple(10 * math.log10(math.exp(-n / 3)) for n in range(12))
    ),
    "epa": RayleighProfile(
        "3GPP Extended Pedestrian A",
        (0, -1, -2, -3, -8, -17.2, -20.8),
        (0, 30, 70, 90, 110, 190, 410),
    ),
    "eva": RayleighProfile(
        "3GPP Extended Vehicular A",
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
    ),
    "etu": RayleighProfile(
        "3GPP Extended Typical Urban",
        (-1, -1, -1, 0, 0, 0, -3, -5, -7),
        (0, 50, 120, 200, 230, 500, 1600, 2300, 5000),
    ),
    "gsm-urban": RayleighProfile(
        "GSM typical urban, 12 paths",
        (-4, -3, 0, -2.6, -3, -5, -7, -5, -6.5, -8.6, -11, -10),
        (0, 100, 300, 500, 800, 1100, 1300, 1700, 2300, 3100, 3200, 5000),
    ),
    "gsm-rural": RayleighProfile(
        "GSM rural area, 6 paths with a line of sight",
        (0, -4, -8, -12, -16, -20),
        (0, 100, 200, 300, 400, 500),
        direct_share=0.83,
    ),
    **{f"tdl-{letter}": _tapped_delay_line(letter) for letter in tdl.PATHS},
}
