"""Have the compiled loops ready before samples flow, since a radio cannot wait for them."""

from functools import cache

import numpy as np

from .receiver import Receiver
from .transmitter import Transmitter


@cache
def warm_up() -> None:
    """Send a short file, once in a process. The loops are the same for every link."""
    samples = Transmitter().send(b"")
    noise = np.random.default_rng(0).standard_normal((*samples.shape, 2), np.float32)
    receiver = Receiver()
    receiver.push(samples + 0.01 * noise.view(np.complex64)[..., 0])
    receiver.finish()
