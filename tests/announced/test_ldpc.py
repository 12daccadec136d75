"""The LDPC code alone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blindofdm.packets.ldpc.code import LdpcCode
from blindofdm.packets.ldpc.decoder import UNITS_PER_NAT, decode_in_place
from blindofdm.packets.ldpc.encoder import fill_parity
from blindofdm.packets.ldpc.graphs import graph_for


@pytest.mark.parametrize("bits", [4096, 864])
def test_the_codewords_are_those_of_another_encoder(captures, bits):
    stored = np.load(captures.parent / "standards" / "nr_ldpc_codewords.npz")
    code = LdpcCode(bits // 8, 2 * bits)
    for message, word in zip(stored[f"bits_{bits}"], stored[f"codewords_{bits}"]):
        np.testing.assert_array_equal(code.encode(np.packbits(message.astype(bool)))[0], word)


def whole_word(base_graph, bits, rng):
    lifting, known, starts, columns, shifts = graph = graph_for(base_graph, bits)
    word = np.zeros((known + len(starts) - 1, lifting), np.uint8)
    word[:known] = rng.integers(0, 2, (known, lifting))
    fill_parity(word, known, starts, columns, shifts)
    return word, graph


@pytest.mark.parametrize(("base_graph", "most"), [(1, 8448), (2, 3840)])
def test_every_check_holds_at_every_lifting(base_graph, most):
    rng, sizes = np.random.default_rng(0), range(8, most + 1, 8)
    for bits in {graph_for(base_graph, bits).lifting: bits for bits in sizes}.values():
        word, (_, _, starts, columns, shifts) = whole_word(base_graph, bits, rng)
        terms = [np.roll(word[column], -shift) for column, shift in zip(columns, shifts)]
        assert word.any() and not (np.add.reduceat(terms, starts[:-1]) % 2).any()


def test_the_decoder_stops_early_and_says_when_it_fails():
    rng = np.random.default_rng(1)
    word, graph = whole_word(1, 2000, rng)
    clean = (20 - 40 * word.astype(int)).astype(np.int8)
    assert decode_in_place(clean, *graph[2:], 30) == 1
    assert decode_in_place(rng.integers(-9, 10, word.shape, np.int8), *graph[2:], 30) == 31


@settings(max_examples=60)
@given(st.integers(12, 3000), st.floats(0.08, 0.85), st.sampled_from([1, 2, 4, 6]))
def test_any_size_and_rate_survives_a_few_wrong_bits(size, rate, bits):
    rng, code = np.random.default_rng(size), LdpcCode(size, int(8 * size / rate / bits) + 9, bits)
    message = rng.integers(0, 256, size, np.uint8)
    beliefs = (24 - 48 * code.encode(message).astype(int)).astype(np.int8)
    beliefs.ravel()[7::400] //= -4
    np.testing.assert_array_equal(code.decode(beliefs).message, message)


@pytest.mark.parametrize(
    ("size", "sent", "good_db", "bad_db"),
    [(512, 8192, 1.4, 0.4), (512, 5462, 2.7, 1.7), (108, 1728, 1.8, 0.0), (512, 16384, 0.7, -0.6)],
)
def test_it_decodes_within_a_few_tenths_of_belief_propagation(size, sent, good_db, bad_db):
    rng, code = np.random.default_rng(2), LdpcCode(size, sent)
    message = rng.integers(0, 256, size, np.uint8)
    signs = 1.0 - 2 * code.encode(message)

    def lost(energy_a_bit_db):
        snr = 10 ** (energy_a_bit_db / 10) * 8 * size / sent
        heard = signs + rng.standard_normal((100, *signs.shape)) / np.sqrt(2 * snr)
        beliefs = np.rint(4 * snr * UNITS_PER_NAT * heard).clip(-60, 60).astype(np.int8)
        return sum((code.decode(one).message != message).any() for one in beliefs)

    assert lost(good_db) <= 1 and lost(bad_db) > 50
