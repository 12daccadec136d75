"""The codes behind the frame coders."""

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.packets import convolutional
from blindofdm.packets.codes import FEC_RATES
from blindofdm.packets.decoder import FrameDecoder
from blindofdm.packets.frame_encoder import FrameEncoder


class Repetition:
    def sent(self, size):
        return np.ones(24 * size, bool)

    def encode(self, messages):
        return np.tile(np.unpackbits(messages, axis=1), 3)

    def decode(self, soft, size):
        return np.packbits(soft.reshape(len(soft), 3, -1).sum(axis=1) > 0, axis=1)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_a_further_code_needs_only_its_class(modulation, monkeypatch):
    monkeypatch.setitem(FEC_RATES, "1/3", Repetition())
    link = bo.Link(bo.Waveform.preset("default", modulation=modulation), "1/3", 40)
    shape = (2 * link.frame_packets, link.packet_bytes)
    rows = np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8)
    symbols = FrameEncoder(link).encode(rows)
    sinr = np.ones(symbols.shape)
    symbols[3], sinr[3] = -symbols[3], 1e-3
    np.testing.assert_array_equal(FrameDecoder(link).decode_bytes(symbols, sinr), rows)


def test_an_uncoded_bit_keeps_its_sign_however_weak():
    link = bo.Link(fec="none")
    shape = (link.frame_packets, link.packet_bytes)
    rows = np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8)
    symbols = FrameEncoder(link).encode(rows)
    sinr = np.ones(symbols.shape) * np.logspace(-9, 0, symbols.shape[-1])
    np.testing.assert_array_equal(FrameDecoder(link).decode_bytes(symbols, sinr), rows)


@pytest.mark.parametrize("wrong", [[], [0], [171], [50, 51], range(0, 172, 3)])
def test_sparing_the_trellis_changes_no_result(wrong):
    rng, code = np.random.default_rng(0), FEC_RATES["1/2"]
    bits = code.encode(rng.integers(256, size=(20, 10), dtype=np.uint8))
    soft = ((2.0 * bits - 1) * rng.integers(1, 200, bits.shape)).astype(np.int16)
    soft[:, list(wrong)] *= -1
    expected = np.empty((20, 10), np.uint8)
    for row, message in zip(soft, expected):
        convolutional.decode(row, message)
    np.testing.assert_array_equal(code.decode(soft, 10), expected)
