"""What a frame's coders need of an error-correcting code, and the codes that a link may use."""

from typing import Protocol

import numpy as np

from ..arrays import Array
from .convolutional import ConvolutionalCode


class Code(Protocol):
    """Works on whole packets of `size` bytes, one a row, and knows nothing of symbols."""

    def sent(self, size: int) -> Array:
        """Return whether each bit of a codeword is sent, or else punctured."""

    def encode(self, messages: Array) -> Array:
        """Return the uint8 bits of the codewords of (packets, size) bytes."""

    def decode(self, soft: Array, size: int) -> Array:
        """Return the likeliest (packets, size) bytes for the codewords' int16 soft bits.

        A soft bit is positive for 1, at most SOFT_LIMIT in size, and 0 if punctured.
        """


class Uncoded:
    def sent(self, size: int) -> Array:
        return np.ones(8 * size, bool)

    def encode(self, messages: Array) -> Array:
        return np.unpackbits(messages, axis=1)

    def decode(self, soft: Array, size: int) -> Array:
        return np.packbits(soft > 0, axis=1)


# The 3/4 pattern is that of IEEE 802.11.
FEC_RATES: dict[str, Code] = {
    "none": Uncoded(),
    "1/2": ConvolutionalCode(),
    "3/4": ConvolutionalCode((1, 1, 1, 0, 0, 1)),
}
