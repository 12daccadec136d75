"""Bursts, and sources that are slower than the link."""

import threading

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.packets.encoder import PacketEncoder
from blindofdm.stages.sending import Sending
from flowgraphs import (
    Graph,
    blocks,
    byte_pdu,
    byte_source,
    eventually,
    gr,
    payloads,
    pmt,
    tag,
    tags_of,
)

blindofdm = pytest.importorskip("gnuradio.blindofdm")
ends = pytest.importorskip("gnuradio.blindofdm._ends")

DATA = np.random.default_rng(3).bytes(6000)
BURSTS = bo.Link(packet_size=1500, framing="burst")
FRAMINGS = pytest.mark.parametrize("framing", ["stream", "burst"])


def poster(graph, transmitter):
    relay = gr.basic_block("relay", None, None)
    relay.message_port_register_out(pmt.intern("out"))
    graph.wire(relay, "out", transmitter, "pdus")
    return lambda data: relay.message_port_pub(pmt.intern("out"), byte_pdu(data))


def channel(link):
    return blindofdm.channel(link, 1, "rayleigh-4", 25, cfo=1.3, seed=4)


@pytest.mark.parametrize(
    ("framing", "fill", "staged"),
    [
        ("burst", False, False),
        ("burst", False, True),
        ("burst", True, True),
        ("stream", True, False),
    ],
)
def test_each_pdu_comes_out_before_the_next_is_sent(framing, fill, staged):
    link, graph = blindofdm.waveform(packet_size=1500, framing=framing), Graph()
    first = (blindofdm.packet_encoder if staged else blindofdm.transmitter)(link, "pdu", fill=fill)
    receiver, post = blindofdm.receiver(link), poster(graph, first)
    graph.chain(first, *[blindofdm.framer(link)] * staged, channel(link), receiver)
    received, sent = graph.listen(receiver, "pdus"), [b"x", b"", DATA[:96], DATA[:1500], DATA]
    graph.top.start()
    try:
        for count, data in enumerate(sent, 1):
            post(data)
            eventually(lambda count=count: len(received()) == count)
    finally:
        graph.stop()
    assert payloads(received()) == sent
    assert framing == "burst" or receiver._receiver.acquisitions == 1


@FRAMINGS
def test_a_message_is_out_within_8192_samples_of_its_end(framing):
    link, graph = bo.Link(framing=framing), Graph()
    source, receiver = ends.QueueSource(ends.Ports(1)), blindofdm.receiver(link)
    graph.chain(source, channel(link), receiver)
    received, transmitter = graph.listen(receiver, "pdus"), bo.Transmitter(link)
    graph.top.start()
    try:
        for count, size in enumerate([96, 1, 1500], 1):
            source.put(np.hstack([transmitter.send(DATA[:size]), np.zeros((1, 8192), "F")]))
            eventually(lambda count=count: len(received()) == count)
    finally:
        source.close()
        graph.stop()


@FRAMINGS
@pytest.mark.parametrize("fill", [False, True])
def test_a_slow_stream_comes_out_as_it_is_written_and_is_one_file(tmp_path, framing, fill):
    link, graph = bo.Link(framing=framing), Graph()
    source, sink = ends.QueueSource(ends.Ports(1, np.uint8)), blocks.vector_sink_b()
    receiver, file = blindofdm.receiver(link), blindofdm.packet_file_sink(link, tmp_path / "out")
    transmitter = blindofdm.transmitter(link, timeout=0.01, fill=fill)
    graph.chain(source, transmitter, channel(link), receiver, sink)
    graph.wire(receiver, "packets", file)
    graph.top.start()
    try:
        for start, stop in (0, 3), (3, 503), (503, 1800), (1800, 1801):
            source.put(np.frombuffer(DATA[start:stop], np.uint8)[None])
            eventually(lambda stop=stop: sink.nitems_read(0) == stop)
    finally:
        source.close()
        graph.wait()
    assert file.complete() and (tmp_path / "out").read_bytes() == DATA[:1801]
    assert framing == "burst" or receiver._receiver.acquisitions == 1


def test_a_trickle_does_not_put_the_time_out_off(monkeypatch):
    stage, now = Sending(bo.Transmitter(), timeout=1), [0.0]
    monkeypatch.setattr(
        "blindofdm.link.live.time", type("Clock", (), {"monotonic": lambda: now[0]})
    )
    for now[0], left in (0, 1), (0.75, 0.25), (1.5, 0):
        stage.push(np.zeros(1, np.uint8))
        assert stage.patience(0) == left


@FRAMINGS
@pytest.mark.parametrize("fill", [False, True])
def test_a_byte_is_placed_at_its_packet_after_pauses(framing, fill):
    link = bo.Link(packet_size=40, framing=framing)
    stage = Sending(PacketEncoder(link), margin=100, timeout=9 if fill else 0, fill=fill)
    outputs = []
    for size in 7, 300, 80, 45:
        outputs += stage.push(np.zeros(size, np.uint8)) + stage.pause()
    symbols = np.concatenate([one.items for one in outputs + stage.finish()], axis=1)
    samples = bo.Transmitter(link)._samples(symbols.transpose(1, 0, 2).copy())
    receiver, offset = bo.Receiver(link), 0
    packets = receiver.push(np.pad(samples, ((0, 0), (0, 8000))))
    for packet, end in zip(packets, receiver.packet_ends):
        blocks_on = end / link.waveform.block_length - stage.place(offset)
        assert not packet.payload or 1 < blocks_on < link.header_blocks + link.frame_blocks + 1
        offset += len(packet.payload)
    assert offset == 432


def test_a_full_queue_drops_pdus_and_a_filling_transmitter_ends_with_its_source(capfd):
    graph, receiver = Graph(), blindofdm.receiver(BURSTS)
    transmitter = blindofdm.transmitter(BURSTS, "pdu", fill=True, queue_limit=250)
    graph.chain(transmitter, receiver)
    received, block = graph.listen(receiver, "pdus"), transmitter._worker.to_basic_block()
    for start in range(5):
        block._post(pmt.intern("pdus"), byte_pdu(DATA[start : start + 100]))
    block._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    graph.run()
    assert payloads(received()) == [DATA[:100], DATA[1:101]] and transmitter.dropped() == 3
    assert "3 in all" in capfd.readouterr().err


@FRAMINGS
def test_the_transmitter_converts_its_rate_and_tunes(framing):
    link, rates = bo.Link(framing=framing), {"sample_rate": 5e6, "link_rate": 2e6, "tune": 1e6}
    graph, sink = Graph(), blocks.vector_sink_c()
    source = byte_source(DATA, [tag(1000, "mark", 1)])
    graph.chain(source, blindofdm.transmitter(link, margin=0, timeout=None, **rates), sink)
    graph.run()
    np.testing.assert_allclose(sink.data(), bo.Transmitter(link, **rates).send(DATA)[0], atol=1e-5)
    assert tags_of(sink, "mark") == [(2 * 200 * (link.header_blocks + link.frame_blocks), 1)]


def test_python_keeps_a_blocks_thread_between_calls():
    graph, receiver, own, counts = Graph(), blindofdm.receiver(BURSTS), threading.local(), []

    def count(packets):
        own.packets = getattr(own, "packets", 0) + len(packets)
        counts.append(own.packets)

    receiver.on_packets = count
    transmitter = blindofdm.transmitter(BURSTS, source="pdu")
    graph.chain(transmitter, channel(BURSTS), receiver)
    post = poster(graph, transmitter)
    graph.top.start()
    for sent in range(3):
        post(b"again")
        eventually(lambda sent=sent: len(counts) > sent)
    graph.stop()
    assert counts == [1, 2, 3]
