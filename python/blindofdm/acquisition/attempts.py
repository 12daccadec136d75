"""The one table of attempts to acquire: the cheapest first, and each with its price."""

from collections.abc import Callable
from enum import Enum, auto
from functools import lru_cache
from typing import Any, NamedTuple

from ..sync.timing import Timing
from ..waveform import Waveform

_EASY_MARGIN = 25  # SNR times the squared distance between points: QPSK at 11 dB
# Blocks. Few suit a moving channel and are quick. Many suit noise, dense constellations, several
# transmitters and the second-order methods.
SHORTEST, SHORT, LONG, USUAL_FOR_METHOD, LONGEST = 16, 32, 96, 128, 256
LONGEST_STEADY = 512  # blocks over which a recording is taken for one unchanging channel
# A fast channel holds still for only a few blocks, and a fade may spoil any such place.
FEW_BLOCKS, _PLACES = 6, (0, 13, 26)
_TRAINED_BLOCKS = 8  # of a channel that moves: twice the cycle of DVB-T's scattered pilots
_RANK_MARGIN = 2  # a subspace from just enough blocks is mostly noise


class Effort(Enum):
    """Where the channel comes from."""

    RESUMED = auto()
    """The last lock."""
    QUICK = auto()
    """The constellation's moments, placed by the guard."""
    SEARCH = auto()
    """The constellation's full search, checked against the guard."""
    COVARIANCE = auto()
    """`covariance-ml`, or a cheaper second-order method, refined on the constellation."""
    REFINED = auto()
    """The chosen method, refined on the constellation."""
    UNREFINED = auto()
    """The chosen method, with the pilots to remove its ambiguity."""
    DECODED = auto()
    """The cells of a decoded header, refined on the constellation."""
    TRAINED = auto()
    """A standard's training cells."""
    INFERRED = auto()
    """The cells' fourth powers, and then the cells as their kinds are inferred."""


# The price of a fit in the budget's units, and what each of its blocks adds.
_PRICES = {
    Effort.RESUMED: (300, 4),
    Effort.QUICK: (200, 6),
    Effort.SEARCH: (10_000, 70),
    Effort.COVARIANCE: (75_000, 60),
    Effort.REFINED: (14_000, 60),
    Effort.UNREFINED: (8_000, 12),
    Effort.DECODED: (300, 12),
    Effort.TRAINED: (400, 6),
    Effort.INFERRED: (2_000, 40),
}
_CHEAP = Effort.QUICK, Effort.RESUMED, Effort.DECODED, Effort.TRAINED


class Attempt(NamedTuple):
    """A fit to so many `blocks` of a signal, or to a part of its opening from block `first` on.

    One that is not `checked` spares the coarse check, and so takes the sample clock for exact.
    """

    blocks: int
    effort: Effort
    first: int | None = None
    checked: bool = True

    @property
    def cheap(self) -> bool:
        return self.effort in _CHEAP

    @property
    def price(self) -> int:
        fixed, each = _PRICES[self.effort]
        return fixed + each * self.blocks


class Conditions(NamedTuple):
    """What is known of a signal before any fit."""

    clear: bool
    """The constellation's points stand apart from the noise."""
    alone: bool
    """There is one transmitter."""
    spread: bool = False
    """The symbols are a single carrier's."""
    method_blocks: int = 0
    """The least that a chosen method needs, and 0 if none is chosen."""
    refine: bool = True
    fading: bool = False
    marginal: bool = False
    """After the first attempt, only cheap ones are worth making."""
    doubtful: bool = False
    """Its pilots could have shown, and have not. The most expensive attempts are then spared."""
    brief: bool = False
    """It is a burst, which has few blocks and no second chance."""
    verified: bool = True
    """The protocol has a check that can vouch for a cheap attempt."""
    resumable: bool = False
    estimated: bool = False
    """The method's estimate is made already, so a window need only suit the constellation."""
    search_first: bool = False
    inferred: bool = False
    """What each cell holds is to be inferred."""
    trained: bool = False
    """It has training cells."""
    lead_in: int = 0
    """One of so many first blocks is a header, whose constellation the later ones need not have."""
    announced: bool = False
    """It begins with a header that has been decoded."""

    @classmethod
    def of(cls, waveform: Waveform, timing: Timing, *method: Any, **known: Any) -> "Conditions":
        alone, spread = waveform.transmitters == 1, waveform.precoder == "sc"
        return cls(is_clear(timing, waveform), alone, spread, *method, **known)

    @property
    def easy(self) -> bool:
        return self.clear and self.alone

    @property
    def fast(self) -> bool:
        """Whether a few blocks are enough, and more would not show one channel."""
        return self.easy and self.fading

    @property
    def usual_blocks(self) -> int:
        return SHORT if self.easy else LONG


def is_clear(timing: Timing, waveform: Waveform) -> bool:
    """Tell whether the noise is low enough for the constellation's points to stand apart."""
    return timing.snr * waveform.constellation.step**2 > _EASY_MARGIN


Row = tuple[Attempt, Callable[[Conditions], bool]]

_VERIFIED: tuple[Row, ...] = (
    (Attempt(SHORT, Effort.QUICK, checked=False), lambda c: c.brief),
    (Attempt(SHORT, Effort.QUICK), lambda c: c.easy and not c.fading),
    # In noise one transmitter's moments are still good over a long window. A single carrier's
    # symbols need one to show the offset's whole part.
    (Attempt(LONG, Effort.QUICK), lambda c: c.clear != c.alone or (c.spread and not c.fast)),
    *(
        (Attempt(FEW_BLOCKS, Effort.QUICK, first), lambda c: c.easy or (c.alone and c.brief))
        for first in _PLACES
    ),
    (Attempt(SHORTEST, Effort.SEARCH, 0), lambda c: c.fast),
    (Attempt(SHORT, Effort.SEARCH), lambda c: c.easy and not c.fading),
    (Attempt(LONG, Effort.SEARCH), lambda c: not c.easy),
    # The covariance needs no smooth channel, and keeps transmitters in one order.
    (Attempt(LONG, Effort.COVARIANCE), lambda c: not (c.fast or c.doubtful)),
    (Attempt(SHORTEST, Effort.SEARCH), lambda c: c.easy and not c.fading),
    (Attempt(LONGEST, Effort.SEARCH), lambda c: not c.fast),
    (Attempt(LONGEST, Effort.COVARIANCE), lambda c: not (c.easy or c.doubtful)),
    (Attempt(SHORT, Effort.SEARCH), lambda c: not c.easy),
)
# With only the constellation to judge by: the whole as one channel, and then windows to track from.
_UNVERIFIED: tuple[Row, ...] = (
    (Attempt(LONGEST_STEADY, Effort.SEARCH, checked=False), lambda c: True),
    (Attempt(SHORT, Effort.SEARCH, checked=False), lambda c: True),
    (Attempt(SHORTEST, Effort.SEARCH, checked=False), lambda c: c.easy),
    (Attempt(LONG, Effort.SEARCH, checked=False), lambda c: True),
    (Attempt(LONGEST, Effort.SEARCH, checked=False), lambda c: not c.easy),
)
# The blocks are those after the header. Alone it starts a tracker. Its last two suit fast fading,
# and a slip or a radio that settles within it.
_ANNOUNCED: tuple[Row, ...] = (
    (Attempt(0, Effort.DECODED, checked=False), lambda c: True),
    (Attempt(LONG, Effort.DECODED), lambda c: True),
    (Attempt(0, Effort.DECODED, -2), lambda c: c.alone),
    (Attempt(LONGEST_STEADY, Effort.DECODED), lambda c: True),
)
_INFERRED: tuple[Row, ...] = (
    (Attempt(SHORT, Effort.INFERRED), lambda c: True),
    (Attempt(2 * FEW_BLOCKS, Effort.INFERRED), lambda c: not c.marginal),
    (Attempt(LONG, Effort.INFERRED), lambda c: not c.marginal),
)


def _method_attempts(conditions: Conditions) -> list[Attempt]:
    effort, least = (
        Effort.REFINED if conditions.refine else Effort.UNREFINED,
        conditions.method_blocks,
    )
    sizes = [USUAL_FOR_METHOD, max(LONGEST, _RANK_MARGIN * least), SHORT] if least else []
    if conditions.announced:
        return [Attempt(SHORT, effort)] * conditions.estimated
    if conditions.estimated:
        suited = [SHORT, SHORTEST, LONG] if conditions.easy else [LONG, LONGEST, SHORT]
        sizes = suited if conditions.refine else [SHORT, LONG, LONGEST]
    return [Attempt(blocks, effort) for blocks in sizes if blocks >= least]


@lru_cache(maxsize=64)
def attempts_for(conditions: Conditions) -> tuple[Attempt, ...]:
    """Return what to try, in order: the last lock, a chosen method, and the table's own."""
    if conditions.trained:
        few = Attempt(_TRAINED_BLOCKS, Effort.TRAINED, 0)
        return (few if conditions.fading else Attempt(SHORT, Effort.TRAINED),)
    if firsts := range(conditions.lead_in):
        return tuple(
            Attempt(blocks, Effort.QUICK, first, False) for blocks in (1, SHORT) for first in firsts
        )
    table = _INFERRED if conditions.inferred else _VERIFIED if conditions.verified else _UNVERIFIED
    table = _ANNOUNCED if conditions.announced else table
    own = [attempt for attempt, applies in table if conditions.refine and applies(conditions)]
    chosen = _method_attempts(conditions)
    attempts = own + chosen if conditions.search_first else chosen + own
    return (*[Attempt(SHORT, Effort.RESUMED)] * conditions.resumable, *attempts)
