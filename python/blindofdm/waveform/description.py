"""`Waveform`: the one description of the signal that every stage takes."""

import dataclasses
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .cell_map import CellMap
from .cellular import NUMEROLOGIES
from .constellation import MODULATIONS, Constellation

MAX_FFT_SIZE = 32768
MAX_TRANSMITTERS = 16
GUARD_NAMES = {"cp": "a cyclic prefix", "zp": "zero padding"}
GUARDS = tuple(GUARD_NAMES)
_LONGEST_PATTERN = 256


def _band(edge: int) -> tuple[int, ...]:
    return tuple(carrier for carrier in range(-edge, edge + 1) if carrier)


_DEFAULT: dict[str, Any] = {"carriers": _band(26), "pilot_carriers": (-11, 17)}
_WIFI_PILOTS = (-21, -7, 7, 21)

# Stored recordings depend on these values: add presets, never change one.
PRESETS: dict[str, dict[str, Any]] = {
    "default": _DEFAULT,
    "zp": {**_DEFAULT, "guard": "zp"},
    "sc": {"precoder": "sc", "pilot_carriers": (-11, 17)},
    "mimo-cp": {**_DEFAULT, "transmitters": 2},
    "mimo-zp": {**_DEFAULT, "guard": "zp", "transmitters": 2},
    "wifi-a": {"carriers": _band(26), "pilot_carriers": _WIFI_PILOTS},
    "wifi-n": {"carriers": _band(28), "pilot_carriers": _WIFI_PILOTS},
}
# A link needs blocks of one length, and so cannot use the numerologies.
NAMED = PRESETS | NUMEROLOGIES


def whole_number(name: str, value: object, least: int, most: int) -> int:
    """Return `value` as an int, or refuse it with the range that `name` allows."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        raise InputError(f"{name} must be from {least} to {most}, not {value}")
    return int(value)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Return the choice that `value` spells in any letter case, or refuse it."""
    spelled = str(value).strip().lower()
    if spelled not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return spelled


def checked_guards(guards: Iterable[str]) -> tuple[str, ...]:
    """Return the framings that a user's method works on, or refuse them."""
    listed = [guards] if isinstance(guards, str) else list(guards)
    if not listed:
        raise InputError("guards must hold cp, zp or both")
    return tuple(one_of("each of guards", guard, GUARDS) for guard in listed)


def _signed_carriers(name: str, values: object, fft_size: int) -> tuple[int, ...]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list of carrier indices, not {values!r}")
    half = fft_size // 2
    bins = [
        value  # the check is slow beside this, and there may be thousands
        if type(value) is int and -half <= value < fft_size
        else whole_number(f"each of {name}", value, -half, fft_size - 1)
        for value in values
    ]
    signed = sorted((index + half) % fft_size - half for index in bins)
    for first, second in zip(signed, signed[1:]):
        if first == second:
            raise InputError(f"{name} names carrier {first} twice")
    return tuple(signed)


def _guard_pattern(values: object, fft_size: int) -> tuple[int, ...]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"guard_pattern must be a list of prefix lengths, not {values!r}")
    pattern = tuple(whole_number("each of guard_pattern", one, 1, fft_size) for one in values)
    if len(pattern) > _LONGEST_PATTERN:
        raise InputError(f"guard_pattern may list {_LONGEST_PATTERN} lengths, not {len(pattern)}")
    return pattern


def _frozen(values: Iterable[int]) -> Array:
    array = np.array(list(values), dtype=np.int64)
    array.flags.writeable = False
    return array


@dataclass(frozen=True)
class Waveform:
    """A block transmission: `fft_size` (N) samples and a guard of `guard_length` (P).

    `guard` is "cp", a cyclic prefix before the body, or "zp", zeros after it. `precoder` is "ofdm"
    or "sc": single-carrier symbols are spread over the used carriers by a DFT, so with all carriers
    used they are the samples themselves. `carriers` lists the used bins, pilots included, signed or
    as 0..N-1, and None means all. Both lists are stored signed and ascending. With "sc", a pilot
    takes the place in the block that its carrier has among the used ones.

    `guard_pattern` lists prefix lengths that repeat in turn, such as LTE's (10, 9, 9, 9, 9, 9, 9).
    `guard_length` is then the shortest of them. `demodulate_bursts` receives such a waveform, and
    the estimators take it if sample 0 starts the pattern. A `cell_map` tells `demodulate_bursts`
    what each cell holds.
    """

    fft_size: int = 64
    guard_length: int = 16
    guard: str = "cp"
    precoder: str = "ofdm"
    carriers: Sequence[int] | None = None
    pilot_carriers: Sequence[int] = ()
    modulation: str = "qpsk"
    transmitters: int = 1
    guard_pattern: Sequence[int] = ()
    cell_map: CellMap | None = None

    def __post_init__(self) -> None:
        size = whole_number("fft_size", self.fft_size, 2, MAX_FFT_SIZE)
        carriers, pattern = self.carriers, _guard_pattern(self.guard_pattern, size)
        guard_length = min(pattern, default=self.guard_length)
        checked = {
            "fft_size": size,
            "guard_length": whole_number("guard_length", guard_length, 0, size),
            "guard_pattern": pattern if len(set(pattern)) > 1 else (),
            "guard": one_of("guard", self.guard, GUARDS),
            "precoder": one_of("precoder", self.precoder, ("ofdm", "sc")),
            "carriers": None if carriers is None else _signed_carriers("carriers", carriers, size),
            "pilot_carriers": _signed_carriers("pilot_carriers", self.pilot_carriers, size),
            "modulation": one_of("modulation", str(self.modulation).replace("-", ""), MODULATIONS),
            "transmitters": whole_number("transmitters", self.transmitters, 1, MAX_TRANSMITTERS),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.guard_pattern and self.guard != "cp":
            raise InputError('guard_pattern is for a cyclic prefix: set guard to "cp"')
        strays = sorted(set(self.pilot_carriers) - set(self.used_carriers.tolist()))
        if strays:
            raise InputError(f"pilot carrier {strays[0]} is not among the used carriers")
        if len(self.data_carriers) == 0:
            raise InputError("the waveform has no data carrier: list more carriers than pilots")
        if self.cell_map is not None:
            self._check_map(self.cell_map)

    def _check_map(self, cell_map: object) -> None:
        if not isinstance(cell_map, CellMap):
            raise InputError("cell_map must be a CellMap, or in a file a table with its rows")
        if self.precoder != "ofdm" or self.transmitters > 1:
            raise InputError("a cell_map is for one transmitter of plain OFDM")
        for index, row in enumerate(cell_map.rows):
            if len(row) != len(self.used_carriers):
                raise InputError(
                    f"row {index} of the cell map has {len(row)} marks, "
                    f"and there are {len(self.used_carriers)} used carriers"
                )

    def __hash__(self) -> int:
        # Tables are looked up by waveform many times for each burst, and its carriers may be many.
        return hash((self.fft_size, self.guard, self.modulation, self.pilot_carriers[:4]))

    @classmethod
    def preset(cls, name: str, **changes: Any) -> "Waveform":
        """Return one of `PRESETS` or `NUMEROLOGIES`, with any fields changed."""
        return cls(**{**NAMED[one_of("the preset", name, NAMED)], **changes})

    def replace(self, **changes: Any) -> "Waveform":
        """Return a validated copy with some fields changed."""
        return dataclasses.replace(self, **changes)

    @cached_property
    def block_length(self) -> int:
        """The samples in a block, with its guard."""
        if self.guard_pattern:
            raise InputError(
                "the blocks of a waveform with a guard_pattern have no one length, and only the "
                "burst demodulator finds them: use `demod --bursts`, or `compare` to simulate them"
            )
        return self.fft_size + self.guard_length

    @cached_property
    def uniform(self) -> "Waveform":
        """The same with every prefix as long as the shortest of a pattern."""
        return self.replace(guard_pattern=()) if self.guard_pattern else self

    @property
    def guard_lengths(self) -> tuple[int, ...]:
        """The lengths that repeat in turn: the pattern, or else the one length."""
        return tuple(self.guard_pattern) or (self.guard_length,)

    @cached_property
    def constellation(self) -> Constellation:
        """That of the data symbols."""
        return MODULATIONS[self.modulation]

    @cached_property
    def used_carriers(self) -> Array:
        """Signed indices of the D used carriers, ascending. They also index an FFT's output."""
        half = self.fft_size // 2
        everything = range(-half, self.fft_size - half)
        return _frozen(everything if self.carriers is None else self.carriers)

    @cached_property
    def null_carriers(self) -> Array:
        """The signed indices of the carriers that are empty."""
        half = self.fft_size // 2
        return _frozen(np.setdiff1d(np.arange(-half, self.fft_size - half), self.used_carriers))

    @cached_property
    def data_carriers(self) -> Array:
        """The signed indices of the used carriers that are not pilots."""
        return _frozen(np.setdiff1d(self.used_carriers, self.pilot_carriers))

    @cached_property
    def data_positions(self) -> Array:
        """Where the data carriers stand among the used ones."""
        return _frozen(np.searchsorted(self.used_carriers, self.data_carriers))

    @cached_property
    def pilot_positions(self) -> Array:
        """Where the pilot carriers stand among the used ones."""
        return _frozen(np.searchsorted(self.used_carriers, self.pilot_carriers))
