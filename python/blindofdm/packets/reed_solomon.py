"""The Reed–Solomon code of DVB: 16 check bytes, which correct any 8 wrong bytes.

The field is GF(256) modulo x⁸+x⁴+x³+x²+1, and the generator's roots are α⁰ to α¹⁵. A word's first
byte is its highest coefficient.
"""

import numpy as np

from ..arrays import Array
from ..compiled import compiled, inlined

CHECK_BYTES = 16
_FIELD = 0x11D


def _tables() -> tuple[Array, Array, Array]:
    """Return the powers of α, the logarithms, and each byte's multiple of the generator."""
    powers, logs, value = np.zeros(1024, np.int64), np.zeros(256, np.int64), 1
    for exponent in range(255):
        powers[[exponent, exponent + 255]], logs[value] = value, exponent
        value = value << 1 ^ _FIELD * (value >> 7)
    logs[0] = 510  # beyond which every power is 0, so that a product needs no test
    generator = np.ones(1, np.int64)
    for root in range(CHECK_BYTES):
        generator = np.r_[generator, 0] ^ np.r_[0, powers[logs[generator] + root]]
    multiples = powers[logs[:, None] + logs[generator[1:]]].astype(np.uint8)
    return powers, logs, multiples.view(">u8").astype(np.uint64)


_POWERS, _LOGS, _MULTIPLES = _tables()


@inlined
def _times(first: int, second: int) -> int:
    return _POWERS[_LOGS[first] + _LOGS[second]]


@inlined
def _value(coefficients: Array, exponent: int) -> int:
    """Return a polynomial, lowest coefficient first, at α to the `exponent`."""
    total = 0
    for index in range(len(coefficients) - 1, -1, -1):
        total = _POWERS[_LOGS[total] + exponent] ^ coefficients[index]
    return total


@compiled
def _check_bytes(messages: Array) -> Array:
    """Divide by the generator, with the remainder in two 64-bit words."""
    remainders, eight, top = np.empty((len(messages), 2), np.uint64), np.uint64(8), np.uint64(56)
    for row in range(len(messages)):
        high = low = np.uint64(0)
        for byte in messages[row]:
            feedback = high >> top ^ np.uint64(byte)
            high = (high << eight | low >> top) ^ _MULTIPLES[feedback, 0]
            low = low << eight ^ _MULTIPLES[feedback, 1]
        remainders[row, 0], remainders[row, 1] = high, low
    return remainders


@compiled
def _locator(syndromes: Array) -> tuple[Array, int]:
    """Return the error locator and its degree, by Berlekamp and Massey's algorithm."""
    locator, earlier = np.zeros(CHECK_BYTES + 1, np.int64), np.zeros(CHECK_BYTES + 1, np.int64)
    locator[0] = earlier[0] = 1
    degree, shift, last_miss = 0, 1, 1
    for count in range(CHECK_BYTES):
        miss = 0
        for index in range(degree + 1):
            miss ^= _times(locator[index], syndromes[count - index])
        before, factor = locator.copy(), _times(miss, _POWERS[255 - _LOGS[last_miss]])
        for index in range(shift, CHECK_BYTES + 1):
            locator[index] ^= _times(factor, earlier[index - shift])
        shift += 1
        if miss and 2 * degree <= count:
            degree, earlier, last_miss, shift = count + 1 - degree, before, miss, 1
    return locator[: degree + 1], degree


@compiled
def _correct(word: Array, remainder: Array) -> int:
    """Mend a word that leaves this `remainder`. Return its wrong bytes, or -1 if too many."""
    syndromes = np.array([_value(remainder, root) for root in range(CHECK_BYTES)])
    locator, degree = _locator(syndromes)
    places = [place for place in range(len(word)) if _value(locator, 255 - place) == 0]
    if len(places) != degree or 2 * degree > CHECK_BYTES:
        return -1
    # Forney's formula. In this field a derivative keeps only the odd terms.
    evaluator, odd = np.zeros(degree, np.int64), locator * (np.arange(degree + 1) & 1)
    for index in range(degree):
        for lag in range(index + 1):
            evaluator[index] ^= _times(locator[lag], syndromes[index - lag])
    for place in places:
        inverse = _POWERS[255 - _LOGS[_value(odd, 255 - place)]]
        word[len(word) - 1 - place] ^= _times(_value(evaluator, 255 - place), inverse)
    return degree


class ReedSolomonCode:
    """Messages have up to 239 bytes, one a row. It is a `Code`, and decides hard."""

    def words(self, messages: Array) -> Array:
        """Return each message followed by its check bytes."""
        checks = _check_bytes(np.ascontiguousarray(messages)).astype(">u8").view(np.uint8)
        return np.concatenate([messages, checks], axis=1)

    def correct(self, words: Array) -> tuple[Array, Array]:
        """Return the messages, and the bytes corrected in each word: -1 if it stays as it came."""
        words, corrected = words.copy(), np.zeros(len(words), int)
        remainders = (self.words(words[:, :-CHECK_BYTES]) ^ words)[:, : -CHECK_BYTES - 1 : -1]
        for row in np.flatnonzero(remainders.any(axis=1)):
            corrected[row] = _correct(words[row], remainders[row].astype(np.int64))
        return words[:, :-CHECK_BYTES], corrected

    def sent(self, size: int) -> Array:
        return np.ones(8 * (size + CHECK_BYTES), bool)

    def encode(self, messages: Array) -> Array:
        return np.unpackbits(self.words(messages), axis=1)

    def decode(self, soft: Array, size: int) -> Array:
        return self.correct(np.packbits(soft > 0, axis=1))[0]
