"""`auto`: the guard and the null carriers for range, and then the symbols for precision."""

from ...covariance import Covariance, GuardProducts, RecentBlocks, covariance_of
from ...covariance.statistics import join_blocks
from ...errors import NoSignalError
from ...waveform import Waveform
from . import null_carriers, prefix, symbols
from .method import CfoEstimate, Method

# The symbols' line is already far finer than needed after this many blocks.
_MOST_COHERENT_BLOCKS = 2048


def _agree(first: CfoEstimate, second: CfoEstimate) -> bool:
    return abs(first.offset - second.offset) < 5 * (first.error + second.error)


def estimate(recent: Covariance, waveform: Waveform, window: int | None = None) -> CfoEstimate:
    products = covariance_of(join_blocks(recent.values), GuardProducts(waveform))
    samples = join_blocks(recent.values[-_MOST_COHERENT_BLOCKS:])
    found = []
    if waveform.guard == "cp" and waveform.guard_length:
        found.append(prefix.estimate(products, waveform))
    if len(waveform.null_carriers):
        found.append(null_carriers.estimate(products, waveform))
    if not found:
        alone = symbols.anywhere(samples, waveform)
        if alone is None:
            raise NoSignalError(
                "with no prefix and no null carriers only the symbols show the offset, and these "
                f"{recent.blocks} blocks show no {waveform.modulation}: use more blocks"
            )
        return alone
    best = found[0].combined(found[1]) if found[1:] and _agree(*found) else found[0]
    fine = symbols.near(samples, waveform, best) if waveform.precoder == "ofdm" else None
    return best.combined(fine) if fine and _agree(best, fine) else best


METHOD = Method(
    "auto", "prefix, null carriers and symbols together, as each applies", RecentBlocks, estimate
)
