import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import blindofdm as bo
from blindofdm.packets import convolutional
from blindofdm.packets.decoder import FrameDecoder
from blindofdm.packets.encoder import PacketEncoder
from blindofdm.packets.format import Unpacker, scramble


def encoded(message):
    bits = np.empty(2 * (8 * len(message) + convolutional.TAIL_BITS), np.uint8)
    convolutional.encode(message, bits)
    return bits


def burst(link, data):
    encoder = PacketEncoder(link)
    return np.concatenate([encoder.push(data), encoder.end_message(), encoder.end_burst()])


@pytest.mark.timeout(60)
def test_the_code_is_that_of_gr_fec():
    pytest.importorskip("gnuradio.fec")
    from gnuradio import blocks, fec, gr

    message = np.random.default_rng(0).integers(0, 256, 200, np.uint8)
    theirs = fec.cc_encoder_make(8 * len(message), 7, 2, [109, 79], 0, fec.CC_TERMINATED, False)
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    source = blocks.vector_source_b(np.unpackbits(message).tolist())
    graph.connect(source, fec.encoder(theirs, 1, 1), sink)
    graph.run()
    assert list(sink.data()) == encoded(message).tolist()


def test_the_decoder_finds_the_likeliest_message():
    messages = np.arange(256, dtype=np.uint8)[:, None]
    words = 2 * np.array([encoded(message) for message in messages], int) - 1
    found = np.empty(1, np.uint8)
    for soft in np.random.default_rng(1).integers(-255, 256, (300, words.shape[1]), np.int16):
        convolutional.decode(soft, found)
        assert words[found[0]] @ soft == (words @ soft).max()


def test_path_metrics_do_not_overflow_on_a_long_sure_packet():
    message = np.random.default_rng(2).integers(0, 256, 20_000, np.uint8)
    soft = (2 * encoded(message).astype(np.int16) - 1) * convolutional.SOFT_LIMIT
    soft[::23] *= -1
    found = np.empty_like(message)
    convolutional.decode(soft, found)
    assert np.array_equal(found, message)


@given(
    st.binary(max_size=1500),
    st.sampled_from(["bpsk", "qpsk", "16qam", "64qam"]),
    st.sampled_from(["none", "1/2", "3/4"]),
    st.integers(1, 700),
    st.sampled_from(["default", "sc", "mimo-cp", "wifi-n"]),
)
def test_any_bytes_come_back_from_their_symbols(data, modulation, fec, size, preset):
    link = bo.Link(bo.Waveform.preset(preset, modulation=modulation), fec, size)
    symbols = burst(link, data)
    passed, packets = FrameDecoder(link).decode(symbols, np.ones(symbols.shape))
    packets = [packet for packet in packets if packet]
    assert all(passed)
    assert b"".join(packet.payload for packet in packets) == data
    assert [packet.last for packet in packets] == [False] * (len(packets) - 1) + [True]


def test_any_wrong_bit_fails_the_check():
    link = bo.Link(fec="none", packet_size=8)
    symbols = burst(link, b"eight by")
    row = FrameDecoder(link).decode_bytes(symbols, np.ones(symbols.shape))[0]
    assert Unpacker().unpack(row[None].copy())[0] == [True]
    passed, packets = Unpacker().unpack(row ^ np.packbits(np.eye(8 * len(row), dtype=bool), axis=1))
    assert not any(passed) and not any(packets)


def test_a_later_format_is_noted_and_not_handed_out():
    from blindofdm.packets import format

    row = np.array([list(format.pack(format.Kind.LAST, 0, 0, b"new", 8, version=3))], np.uint8)
    scramble(row)
    unpacker = Unpacker()
    assert unpacker.unpack(row) == ([True], [None])
    assert unpacker.foreign_version == 3


def test_a_file_of_zeros_gives_independent_symbols():
    link = bo.Link(fec="none")
    symbols = burst(link, bytes(20_000))[:, 0, link.waveform.data_positions]
    spectrum = np.linalg.svd(symbols.reshape(-1, link.frame_blocks * 50), compute_uv=False)
    assert spectrum.min() > 0.5 * spectrum.max()


@given(st.lists(st.integers(0, 9), max_size=30))
def test_the_reassembler_places_packets_in_any_order(numbers):
    data, file = bytes(range(1, 39)), io.BytesIO()
    reassembler = bo.Reassembler(file, 4)
    for number in numbers:
        assert reassembler.add(bo.Packet(7, number, number == 9, data[4 * number :][:4]))
    reached = min(4 * (max(numbers, default=-1) + 1), len(data))
    assert file.getvalue() == bytes(data[at] * (at // 4 in numbers) for at in range(reached))
    missing = [at for at in range(reached) if at // 4 not in numbers]
    assert [at for gap in reassembler.gaps for at in range(*gap)] == missing
    assert reassembler.packets_lost == len(missing) // 4 + (9 not in numbers)
    assert reassembler.complete == (len(set(numbers)) == 10)


def test_the_reassembler_leaves_another_transfer_alone():
    reassembler = bo.Reassembler(io.BytesIO(), 4)
    assert reassembler.add(bo.Packet(1, 0, False, b"abcd"))
    assert not reassembler.add(bo.Packet(2, 1, True, b"e"))
    assert not reassembler.complete


@pytest.mark.parametrize(
    ("waveform", "options", "cause"),
    [
        (bo.Waveform(guard_length=0), {}, "needs a guard"),
        (bo.Waveform(carriers=range(5)), {}, "at least 4 data carriers"),
        (bo.Waveform(precoder="sc", transmitters=2), {}, "one transmitter"),
        (bo.Waveform(), {"fec": "2/3"}, "one of none, 1/2, 3/4"),
        (bo.Waveform(), {"packet_size": 0}, "from 1 to 65535"),
        (bo.Waveform(), {"packet_size": 65536}, "from 1 to 65535"),
    ],
)
def test_a_link_that_cannot_work_is_refused(waveform, options, cause):
    with pytest.raises(bo.InputError, match=cause):
        bo.Link(waveform, **options)


@pytest.mark.parametrize("numbers", [[0, 2, 3], [3, 1, 0, 2], [3], [2, 3]])
def test_the_reassembler_learns_the_senders_packet_size(numbers):
    data, file = bytes(range(1, 15)), io.BytesIO()
    reassembler = bo.Reassembler(file, 4 if numbers == [3] else 500)
    for number in numbers:
        assert reassembler.add(bo.Packet(7, number, number == 3, data[4 * number :][:4]))
    assert file.getvalue() == bytes(data[at] * (at // 4 in numbers) for at in range(14))
    assert reassembler.packets_lost == 4 - len(numbers) and reassembler.size == 14


def cut(data, size):
    starts = range(0, len(data), size)
    return [bo.Packet(7, at // size, at == starts[-1], data[at : at + size]) for at in starts]


@pytest.mark.parametrize(
    "again", [cut(b"abcdefghijkl", 2), cut(b"abcdefghijkl", 5), cut(b"abcdEFGHIJKL", 4)]
)
def test_the_reassembler_takes_nothing_from_a_pass_that_differs(again):
    first, file = cut(b"abcdefghijkl", 4), io.BytesIO()
    reassembler = bo.Reassembler(file, 4)
    assert False in list(map(reassembler.add, first[:2] + again))
    assert file.getvalue() == b"abcdefgh" and not reassembler.complete
    assert all(map(reassembler.add, first)) and reassembler.complete


def test_the_reassembler_is_not_complete_with_a_gap_filled_from_another_file():
    reassembler = bo.Reassembler(io.BytesIO(), 4)
    for packet in cut(b"abcdefghijkl", 4)[::2] + cut(b"abcdEFGHIJKL", 4):
        reassembler.add(packet)
    assert not reassembler.complete
