"""The blocks that decode Wi-Fi and DVB-T."""

import numpy as np
import pytest

import wifi_transmitter as tx
from flowgraphs import Graph, blocks, payloads, pmt

blindofdm = pytest.importorskip("gnuradio.blindofdm")
import dvbt_peer  # noqa: E402


@pytest.fixture(scope="module")
def wifi():
    rng = np.random.default_rng(0)
    frames = [tx.data_frame(rng, length) for length in (14, 300)]
    return frames, tx.on_air([tx.legacy(frames[0], 12), tx.high_throughput(frames[1], 5)], rng, 28)


@pytest.fixture(scope="module")
def dvbt(tmp_path_factory):
    packets, samples = dvbt_peer.transmit(tmp_path_factory.mktemp("dvbt"), 80)
    return packets[:186].tobytes(), dvbt_peer.on_air(samples, 20)


def test_the_wifi_block_publishes_its_frames(wifi):
    graph, decoder = Graph(), blindofdm.wifi_decoder()
    graph.chain(blocks.vector_source_c(wifi[1]), decoder)
    heard = graph.listen(decoder, "frames")
    graph.run()
    assert payloads(heard()) == wifi[0] and decoder.passed() == 2
    assert pmt.to_python(pmt.car(heard()[1]))["mcs"] == 5


def test_the_dvbt_block_gives_the_stream_and_its_status(dvbt):
    graph, decoder, sink = Graph(), blindofdm.dvbt_decoder(), blocks.vector_sink_b()
    graph.chain(blocks.vector_source_c(dvbt[1]), decoder, sink)
    heard = graph.listen(decoder, "status")
    graph.run()
    assert bytes(sink.data()) == dvbt[0] and decoder.exit_status() == 0
    assert pmt.to_python(heard()[-1])["code_rate"] == "2/3"
