import errno
import zlib

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.stages.losses import LossCounter
from blindofdm.transport.messages import MessageAssembler
from blindofdm.waveform.files import load_waveform
from flowgraphs import Graph, blocks, byte_pdu, eventually, pmt
from stage_chain import through_channel

blindofdm = pytest.importorskip("gnuradio.blindofdm")


def post(block, port, message):
    block.to_basic_block()._post(pmt.intern(port), message)


# A sender numbers a file from its CRC, which shows that packets out of order belong together.
NUMBER = zlib.crc32(b"\1" * 4 + b"\2" * 4) % 16384


def packet(sequence, last=False, transfer=NUMBER):
    return byte_pdu(bytes([sequence + 1]) * 4, transfer=transfer, sequence=sequence, last=last)


def run_sink(sink, packets):
    graph, sender = Graph(), blindofdm.receiver()
    graph.chain(blocks.vector_source_c([]), sender)
    graph.wire(sender, "packets", sink)
    for message in packets:
        post(sink, "packets", message)
    graph.run()


def test_the_file_sink_leaves_zeros_for_a_loss_and_says_so(tmp_path, capfd):
    sink = blindofdm.packet_file_sink(blindofdm.waveform(packet_size=4), tmp_path / "out")
    run_sink(sink, [packet(0), packet(1, transfer=8), byte_pdu(b"bare"), packet(2, last=True)])
    assert (tmp_path / "out").read_bytes() == b"\1" * 4 + bytes(4) + b"\3" * 4
    assert sink.gaps() == [(4, 8)] and not sink.complete()
    assert "lacks bytes 4 to 7" in "".join(capfd.readouterr())


def test_the_file_sink_puts_a_file_with_a_hole_beside_an_old_one(tmp_path, capfd):
    (tmp_path / "out").write_bytes(b"old")
    sink = blindofdm.packet_file_sink(blindofdm.waveform(packet_size=4), tmp_path / "out")
    run_sink(sink, [packet(1, last=True)])
    found = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert found == {"out": b"old", "out.partial": bytes(4) + b"\2" * 4}
    assert sink.exit_status() == 1 and "out.partial lacks bytes 0 to 3" in capfd.readouterr().err


def test_the_file_sink_fills_no_gap_from_another_file_of_the_same_number(tmp_path):
    sink = blindofdm.packet_file_sink(blindofdm.waveform(packet_size=4), tmp_path / "out")
    other = [byte_pdu(b"else", transfer=7, sequence=at, last=at == 2) for at in (1, 2)]
    first = [packet(0, transfer=7), packet(2, last=True, transfer=7)]
    run_sink(sink, [*first, first[0], *other])
    assert (tmp_path / "out").read_bytes() == b"\1" * 4 + bytes(4) + b"\3" * 4
    assert sink.exit_status() == 1


def test_the_file_sink_keeps_an_old_file_if_nothing_comes(tmp_path):
    (tmp_path / "out").write_bytes(b"old")
    run_sink(blindofdm.packet_file_sink("default", tmp_path / "out"), [])
    assert (tmp_path / "out").read_bytes() == b"old"
    with pytest.raises(FileNotFoundError):
        blindofdm.packet_file_sink("default", tmp_path / "missing" / "out")


@pytest.fixture
def running(tmp_path):
    """A running flowgraph, and its sink for the file `out`, which holds b"old"."""
    (tmp_path / "out").write_bytes(b"old")
    graph = Graph()
    sink = blindofdm.packet_file_sink(blindofdm.waveform(packet_size=4), tmp_path / "out")
    graph.wire(blindofdm.error_rate(), "rate", sink, "packets")  # it only keeps the sink running
    graph.top.start()
    yield graph, sink
    graph.stop()


def test_the_file_is_replaced_in_one_step_when_it_is_whole(running, tmp_path):
    _, sink = running
    post(sink, "packets", packet(1, last=True))
    eventually(sink.gaps)
    assert (tmp_path / "out").read_bytes() == b"old" and sink.exit_status() == 1
    post(sink, "packets", packet(0))
    eventually(sink.complete)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"\1" * 4 + b"\2" * 4]
    assert sink.exit_status() == 0


def test_the_file_goes_on_after_the_flowgraph_is_locked(running, tmp_path):
    graph, sink = running
    post(sink, "packets", packet(1, last=True))
    eventually(sink.gaps)
    graph.top.lock()
    graph.top.unlock()
    post(sink, "packets", packet(0))
    eventually(sink.complete)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"\1" * 4 + b"\2" * 4]


def test_a_full_disk_leaves_the_old_file(running, tmp_path, monkeypatch, capfd):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    graph, sink = running
    post(sink, "packets", packet(1))
    eventually(sink.gaps)
    monkeypatch.setattr(bo.Reassembler, "add", full)
    for message in packet(0), packet(2, last=True):
        post(sink, "packets", message)
    eventually(lambda: sink.exit_status() == 2)
    graph.stop()
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]
    assert capfd.readouterr().err.count("No space left") == 1


@pytest.mark.parametrize(
    ("packets", "summary", "status"),
    [
        ([], "no packet was received", 1),
        ([packet(0), packet(1)], "2 packets received, 1 or more lost", 1),
        ([packet(0), packet(1, last=True)], "2 packets received, 0 lost", 0),
    ],
)
def test_the_counter_reports_no_loss_only_if_there_was_none(packets, summary, status, capfd):
    counter = blindofdm.error_rate(verbose=True)
    run_sink(counter, packets)
    assert summary in capfd.readouterr().out and counter.exit_status() == status
    assert counter.counts()["error_rate"] == (not packets)


def test_the_recent_rate_reads_1_when_packets_stop_coming():
    graph, counter = Graph(), blindofdm.error_rate(timeout=0.05)
    rates = graph.listen(counter, "rate")
    post(counter, "packets", packet(0))
    graph.top.start()
    try:
        expected = {"packets_ok": 1, "packets_lost": 0, "error_rate": 0, "recent_error_rate": 1}
        eventually(lambda: expected in map(pmt.to_python, rates()))
    finally:
        graph.stop()


def test_the_probe_blanks_the_estimates_of_a_lost_lock():
    graph, probe, sink = Graph(), blindofdm.probe("cfo"), blocks.vector_sink_f()
    graph.chain(probe, sink)
    for status in {"locked": True, "cfo": 2.0}, {"locked": True}, {"locked": False}:
        post(probe, "in", pmt.to_pmt(status))
    graph.top.start()
    eventually(lambda: len(sink.data()) == 2)
    graph.stop()
    np.testing.assert_equal(sink.data(), [2, np.nan])


@pytest.mark.parametrize(
    "packets",
    [
        [packet(0), packet(3), packet(4)],
        [byte_pdu(b"", packet_num=number) for number in (0, 1, 4)],
    ],
)
def test_the_counter_finds_losses_by_their_numbers(packets):
    counter = blindofdm.error_rate(window=4)
    run_sink(counter, packets)
    expected = {"packets_ok": 3, "packets_lost": 2, "error_rate": 0.4, "recent_error_rate": 0.5}
    assert counter.counts() == expected


def test_losses_are_counted_across_messages_and_wraps():
    counter = LossCounter()
    for transfer, sequence, last in (16383, 0, True), (1, 0, False), (2, 1, True), (2, 0, False):
        counter.add(bo.Packet(transfer, sequence, last, b""))
    assert counter.packets_lost == 3
    counter = LossCounter(window=2)
    for number in 0, 3, 1, 2:
        counter.add_numbered(number, 4)
    assert (counter.packets_lost, counter.recent_error_rate) == (3, 0)


def test_a_message_with_a_packet_missing_is_not_handed_out():
    add = MessageAssembler().add
    numbers = [
        (1, 0, False),
        (1, 2, True),
        (2, 1, True),
        (3, 0, False),
        (4, 0, False),
        (4, 1, True),
    ]
    found = [add(bo.Packet(*fields, bytes(fields[:2]))) for fields in numbers]
    assert found == [None] * 5 + [b"\4\0\4\1"]


def test_the_probe_shows_inputs_in_step():
    graph, probe = Graph(), blindofdm.probe(["level", "level"])
    sinks = [blocks.vector_sink_f(), blocks.vector_sink_f()]
    for port, sink in enumerate(sinks):
        graph.top.connect((probe, port), sink)
    graph.top.start()
    for count, (port, position) in enumerate([(1, 0), (0, 0), (0, 100), (0, 200), (1, 130)], 1):
        post(probe, f"in{port}", pmt.to_pmt({"level": position, "position": position}))
        eventually(lambda count=count: all(len(sink.data()) == count for sink in sinks))
    graph.stop()
    np.testing.assert_equal(sinks[0].data(), [np.nan, 0, 0, 0, 100])
    assert sinks[1].data() == [0, 0, 0, 0, 130]


def test_the_analyzer_reports_each_interval_and_saves_the_waveform(tmp_path):
    link = bo.Link()
    sent = bo.Transmitter().send(np.random.default_rng(5).bytes(6000))
    graph, path = Graph(), tmp_path / "found.toml"
    block = blindofdm.analyze(1, 1e6, 30_000, 40_000, str(path), verbose=False)
    graph.chain(blocks.vector_source_c(through_channel(link, sent, delay=0)[0]), block)
    messages = graph.listen(block, "analysis")
    graph.run()
    found = [pmt.to_python(message) for message in messages()]
    assert [one["first_sample"] for one in found] == [0, 40_000]
    for one in found:
        assert (one["fft_size"], one["guard_length"]) == (64, 16)
        assert one["subcarrier_spacing_hz"] == pytest.approx(1e6 / 64, rel=1e-4)
    assert load_waveform(path).carriers == link.waveform.carriers


def test_the_analyzer_judges_a_short_stream_at_its_end():
    noise = np.random.default_rng(6).standard_normal(20_000).view(complex)
    graph, block = Graph(), blindofdm.analyze(verbose=False)
    graph.chain(blocks.vector_source_c(noise), block)
    graph.run()
    assert block.result().is_ofdm is False
