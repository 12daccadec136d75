"""Link format 3 in the transmitter, the receiver and the file sink."""

import numpy as np
import pytest

import blindofdm as bo
from flowgraphs import Graph, blocks, byte_pdu, byte_source, eventually, payloads, pmt, tag, tags_of

blindofdm = pytest.importorskip("gnuradio.blindofdm")

DATA = np.random.default_rng(9).bytes(10_000)
LINK, AUTO = bo.Link(mode="qpsk-1/2"), bo.Link(mode="auto")


def metadata(messages):
    return [pmt.to_python(pmt.car(message)) for message in messages]


def test_a_file_is_sent_forever_to_a_receiver_that_starts_late(tmp_path, capfd):
    (tmp_path / "photo.jpg").write_bytes(DATA)
    options = {"file": tmp_path / "photo.jpg", "repair": "forever", "call_sign": "N0CALL"}
    sender = blindofdm.transmitter(LINK, "file", sample_rate=1e5, **options)
    graph, receiver = Graph(), blindofdm.receiver(AUTO, also_format_1=True)
    sink = blindofdm.packet_file_sink(AUTO, f"{tmp_path}/inbox/")
    graph.chain(sender, blocks.skiphead(8, 300_001), blocks.head(8, 250_000), receiver)
    graph.wire(receiver, "packets", sink)
    graph.run()
    assert sink.exit_status() == 0 and (tmp_path / "inbox" / "photo.jpg").read_bytes() == DATA
    assert "receiving N0CALL" in capfd.readouterr().err


def test_mode_level_and_tuning_change_while_it_runs():
    rates = {"sample_rate": 4e6, "link_rate": 1e6}
    sender, receiver = (
        blindofdm.transmitter(LINK, "pdu", **rates),
        blindofdm.receiver(AUTO, **rates),
    )
    graph, samples = Graph(), blocks.vector_sink_c()
    graph.chain(sender, receiver)
    graph.chain(sender, samples)
    heard = graph.listen(receiver, "pdus")
    graph.top.start()
    try:
        for count, message in enumerate([DATA[:400], DATA[400:800]], 1):
            sender._worker.to_basic_block()._post(pmt.intern("pdus"), byte_pdu(message))
            eventually(lambda count=count: len(heard()) == count)
            sender.set_mode("64qam-2/3")
            sender.set_level(-30)
            sender.set_level(3)  # which is refused, and ends nothing
            for block in sender, receiver:
                block.set_tune(1.2e6)
    finally:
        graph.stop()
    first, second = metadata(heard())
    assert payloads(heard()) == [DATA[:400], DATA[400:800]]
    assert (first["mode"], second["mode"]) == ("qpsk-1/2", "64qam-2/3")
    assert second["time"] == second["position"] / 4e6 and second["snr_db"] > 25
    assert second["cfo"] == pytest.approx(0, abs=0.01)
    frame = np.array(samples.data())[second["position"] :][:4000]
    assert 10 * np.log10(np.var(frame)) == pytest.approx(-30, abs=0.5)
    assert np.angle(np.vdot(frame[:-1], frame[1:])) == pytest.approx(2 * np.pi * 0.3, abs=0.1)


def test_repair_packets_stay_out_of_the_bytes_and_tags_keep_their_frames():
    source = byte_source(DATA, [tag(9000, "mark", 1)])
    sender = blindofdm.transmitter(LINK, repair=0.5, repair_delay=0.02)
    graph, receiver, counter = Graph(), blindofdm.receiver(AUTO), blindofdm.error_rate()
    samples, output = blocks.vector_sink_c(), blocks.vector_sink_b()
    graph.chain(source, sender, receiver, output)
    graph.chain(sender, samples)
    graph.wire(receiver, "packets", counter)
    heard = graph.listen(receiver, "packets")
    graph.run()
    assert bytes(output.data()) == DATA and counter.counts()["packets_ok"] == 20
    data = [one for one in metadata(heard()) if not one.get("service")]
    assert len(heard()) > 30 and tags_of(samples, "mark")[0][0] == pytest.approx(
        data[18]["position"], abs=80
    )
