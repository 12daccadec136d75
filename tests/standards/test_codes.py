"""The codes that the standards share, each alone."""

import numpy as np
import pytest

from blindofdm.packets.convolutional import ConvolutionalCode, EndlessDecoder, punctured_places
from blindofdm.packets.reed_solomon import ReedSolomonCode


def times(first, second):
    product = 0
    for bit in range(8):
        product ^= first * (second >> bit & 1)
        first = first << 1 ^ 0x11D * (first >> 7)
    return product


def test_a_reed_solomon_word_has_the_sixteen_roots():
    message = np.random.default_rng(0).integers(0, 256, (1, 188), np.uint8)
    word, root = ReedSolomonCode().words(message)[0].tolist(), 1
    assert word[:188] == message[0].tolist()
    for _ in range(16):
        value = 0
        for byte in word:
            value = times(value, root) ^ byte
        assert value == 0
        root = times(root, 2)


@pytest.mark.parametrize("wrong", [0, 1, 2, 7, 8, 9, 60])
def test_reed_solomon_corrects_eight_bytes_and_owns_up_to_more(wrong):
    rng, code = np.random.default_rng(wrong), ReedSolomonCode()
    messages = rng.integers(0, 256, (200, 188), np.uint8)
    words = code.words(messages)
    for word in words:
        word[rng.choice(204, wrong, replace=False)] ^= rng.integers(1, 256, wrong, np.uint8)
    found, corrected = code.correct(words)
    assert set(corrected) == {wrong if wrong <= 8 else -1}
    assert np.array_equal(found, messages if wrong <= 8 else words[:, :188])


def test_reed_solomon_is_a_code():
    code, messages = ReedSolomonCode(), np.arange(60, dtype=np.uint8).reshape(2, 30)
    soft = 2 * code.encode(messages).astype(np.int16) - 1
    soft[:, 40:80] *= -1
    assert soft.shape[1] == len(code.sent(30))
    assert np.array_equal(code.decode(soft, 30), messages)


@pytest.mark.parametrize("pieces", [1, 3, 500])
def test_an_endless_codeword_decodes_from_its_middle_in_any_pieces(pieces):
    rng = np.random.default_rng(1)
    message = rng.integers(0, 256, (1, 3000), np.uint8)
    sent = 2.0 * ConvolutionalCode().encode(message)[0, 16 * 100 : 16 * 2900] - 1
    soft = (40 * (sent + 0.5 * rng.standard_normal(len(sent)))).astype(np.int16)
    decoder = EndlessDecoder()
    found = [*map(decoder.push, np.array_split(soft, pieces)), decoder.finish()]
    assert np.array_equal(np.concatenate(found), message[0, 100:2900])


def test_punctured_bits_lie_at_the_erased_place():
    places = punctured_places((1, 1, 1, 0), np.array([5, 4, 3, 2, 1, 0]), 9)
    assert places.tolist() == [5, 4, 3, 9, 2, 1, 0, 9]
