"""Have the compiled loops ready before samples flow, since a radio cannot wait for them."""

from functools import cache

import numpy as np

from ..acquisition.acquire import Acquirer
from ..acquisition.attempts import Effort
from ..acquisition.result import Blocks
from ..sync.presence import guard_shares
from ..sync.timing import find_timing
from .receiver import Receiver
from .transmitter import Transmitter


@cache
def warm_up() -> None:
    """Receive a short burst, once in a process. The loops are the same for every link."""
    samples, receiver = Transmitter().send(b""), Receiver()
    noise = np.random.default_rng(0).standard_normal((*samples.shape, 2), np.float32)
    samples += 0.01 * noise.view(np.complex64)[..., 0]
    receiver.push(samples)
    receiver.finish()
    # The dearer attempts and the stages have loops of their own.
    waveform = receiver.link.waveform
    opening = samples[:, : len(samples[0]) // 4]
    timing = find_timing(opening, waveform)
    blocks = Blocks.cut(opening, waveform, timing)
    guard_shares(blocks.samples, waveform, timing)
    next(Acquirer(waveform, 1).acquire(blocks, Effort.SEARCH))
