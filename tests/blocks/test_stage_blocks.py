import numpy as np
import pytest

import blindofdm as bo
from blindofdm.simulation.multipath import Multipath
from blindofdm.simulation.paper_channels import REPETITION_POWERS
from blindofdm.simulation.profiles import RayleighProfile
from blindofdm.simulation.static import add_noise
from blindofdm.waveform.framing import block_spectra, unprecode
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
from stage_chain import run_stages, through_channel

blindofdm = pytest.importorskip("gnuradio.blindofdm")

DATA = np.random.default_rng(7).bytes(4000)


def receiver_stages(link, antennas, method):
    return [
        blindofdm.synchroniser(link, antennas),
        blindofdm.cfo_estimator(link, antennas),
        blindofdm.cfo_corrector(link, antennas),
        blindofdm.covariance_accumulator(link, antennas, method),
        blindofdm.channel_estimator(link, antennas, method),
        blindofdm.ambiguity_resolver(link, antennas),
        blindofdm.deframer(link, antennas),
        blindofdm.equaliser(link, antennas),
        blindofdm.packet_decoder(link),
    ]


def test_encoder_and_framer_are_the_transmitter_and_the_deframer_undoes_them():
    link, graph = blindofdm.waveform("zp", modulation="64qam"), Graph()
    framer, samples, data = blindofdm.framer(link), blocks.vector_sink_c(), blocks.vector_sink_b()
    source = byte_source(DATA, [tag(2000, "mark", 1)])
    graph.chain(source, blindofdm.packet_encoder(link), framer, samples)
    graph.chain(framer, blindofdm.deframer(link), blindofdm.packet_decoder(link), data)
    graph.run()
    burst = bo.Transmitter(link).send(DATA)[0]
    np.testing.assert_array_equal(samples.data(), np.pad(burst, link.frame_length))
    assert bytes(data.data()) == DATA
    assert tags_of(data, "mark") == [(2000, 1)]


@pytest.mark.parametrize("most_items", [10**7, 501])
def test_the_blocks_repeat_the_stages_exactly(most_items):
    link, graph = bo.Link(), Graph()
    samples = through_channel(link, bo.Transmitter().send(DATA))
    stages = receiver_stages(link, 1, "cp-repetition")
    symbols, data = blocks.vector_sink_c(52), blocks.vector_sink_b()
    mark = tag(3333 + round(4.5 * link.frame_length), "mark", 1)
    graph.chain(blocks.vector_source_c(samples[0], False, 1, [mark]), *stages, data)
    graph.chain(stages[-2], symbols)
    estimates, statuses = graph.listen(stages[4], "estimate"), graph.listen(stages[5], "status")
    graph.run(most_items)

    expected, tags = run_stages(link, samples, "cp-repetition")[1][-2]
    np.testing.assert_array_equal(symbols.data(), expected.ravel())
    places = [(tag.offset, tag.value) for tag in tags if tag.key == "blindofdm_place"]
    assert tags_of(symbols, "blindofdm_place") == places
    assert bytes(data.data()) == DATA and tags_of(data, "mark") == [(2000, 1)]
    assert [pmt.to_python(one)["method"] for one in estimates()] == ["cp-repetition"]
    assert [pmt.to_python(one)["method"] for one in statuses()] == ["cp-repetition"] * len(places)
    assert pmt.to_python(statuses()[-1])["cfo"] == pytest.approx(2.3, abs=1e-3)


def test_several_antennas_stage_by_stage():
    link, graph, data = blindofdm.waveform("mimo-cp"), Graph(), blocks.vector_sink_b()
    channel = blindofdm.channel(link, 3, "rayleigh-4", 22, cfo=-3.2, delay=555, seed=2)
    sender = [byte_source(DATA), blindofdm.packet_encoder(link), blindofdm.framer(link)]
    graph.chain(*sender, channel, *receiver_stages(link, 3, "grouping"), data)
    graph.run()
    assert bytes(data.data()) == DATA


def test_the_forgetting_callback_reaches_the_average():
    graph, block = Graph(), blindofdm.covariance_accumulator(method="grouping")
    sink = blocks.vector_sink_c()
    graph.chain(blocks.vector_source_c(bo.Transmitter().send(DATA)[0]), block, sink)
    block.set_forgetting(0.8)
    graph.run()
    covariance = tags_of(sink, "blindofdm_covariance")[0][1]
    assert covariance["effective_blocks"] == pytest.approx((1 + 0.8) / (1 - 0.8))


def test_the_papers_system_for_zero_padding_block_by_block():
    link, graph, data = blindofdm.waveform("zp"), Graph(), blocks.vector_sink_b()
    stages = receiver_stages(link, 1, "zp-subspace")
    stages[3].set_interval(128)
    stages[5].set_refine(False)
    stages[7].set_method("block-mmse")
    channel = blindofdm.channel(link, 1, "rayleigh-4", 30, cfo=1.2, seed=3, report_interval=5000)
    scorer = blindofdm.estimate_error(link)
    graph.chain(byte_source(DATA), blindofdm.transmitter(link), channel, *stages, data)
    graph.wire(channel, "truth", scorer)
    graph.wire(stages[4], "estimate", scorer)
    statuses = graph.listen(stages[5], "status")
    graph.run()
    assert bytes(data.data()) == DATA
    assert pmt.to_python(statuses()[-1])["refined"] is False
    assert len(scorer.errors_db()) >= 4 and max(scorer.errors_db()) < -30


def test_the_receiver_block_takes_a_method_and_keeps_it_for_a_second_run():
    link, graph, data = bo.Link(), Graph(), blocks.vector_sink_b()
    source = blocks.vector_source_c(
        through_channel(link, bo.Transmitter().send(DATA), snr_db=30)[0]
    )
    receiver = blindofdm.receiver(link, method="cp-repetition", cfo_method="esprit", refine=False)
    graph.chain(source, receiver, data)
    statuses = graph.listen(receiver, "status")
    graph.run()
    source.rewind()
    graph.run()
    assert bytes(data.data()) == 2 * DATA
    last = pmt.to_python(statuses()[-1])
    assert (last["method"], last["cfo_method"], last["refined"]) == (
        "cp-repetition",
        "esprit",
        False,
    )


def test_the_decoder_finds_bursts_by_their_headers():
    link, graph, data = bo.Link(framing="burst"), Graph(), blocks.vector_sink_b()
    sender = byte_source(DATA[:1234]), blindofdm.packet_encoder(link), blindofdm.framer(link)
    graph.chain(*sender, blindofdm.deframer(link), blindofdm.packet_decoder(link), data)
    graph.run()
    assert bytes(data.data()) == DATA[:1234]


def test_the_resolver_refuses_bursts_without_refinement():
    link = bo.Link(framing="burst")
    with pytest.raises(bo.InputError, match="burst framing needs refinement"):
        blindofdm.ambiguity_resolver(link, refine=False)
    with pytest.raises(bo.InputError, match="burst framing needs refinement"):
        blindofdm.ambiguity_resolver(link).set_refine(False)


@pytest.mark.parametrize("framing", ["stream", "burst"])
def test_a_message_comes_through_the_chain_while_the_stream_goes_on(framing):
    link, graph = bo.Link(framing=framing), Graph()
    transmitter, stages = blindofdm.transmitter(link, "pdu"), receiver_stages(link, 1, "auto")
    relay = gr.basic_block("relay", None, None)
    relay.message_port_register_out(pmt.intern("out"))
    graph.wire(relay, "out", transmitter, "pdus")
    graph.chain(transmitter, blindofdm.channel(link, snr_db=20, cfo=1.1), *stages)
    received = graph.listen(stages[-1], "pdus")
    graph.top.start()
    try:
        for count, data in enumerate([b"x", 10 * DATA], 1):
            relay.message_port_pub(pmt.intern("out"), byte_pdu(data))
            eventually(lambda count=count: len(received()) == count)
    finally:
        graph.stop()
    assert payloads(received()) == [b"x", 10 * DATA]


def test_the_fast_fading_experiment_runs_through_the_blocks():
    """At 50 Hz a short memory beats a long span, but only with repetition."""
    link, rng = bo.Link(bo.Waveform.preset("sc"), "none"), np.random.default_rng(0)
    sent = bo.Transmitter(link).send(rng.bytes(20 * link.packet_size))
    profile = RayleighProfile("", 10 * np.log10(REPETITION_POWERS))
    channel = Multipath(profile.draw(rng, 1e6, 1, 1), rng)
    channel.set_speed(50e-6)
    samples = add_noise(channel.process(sent)[0], 34, rng)
    symbols = unprecode(block_spectra(sent, link.waveform), link.waveform).astype("F", order="C")

    def bit_error_rate(repetition, **average):
        graph, sink = gr.top_block(), blocks.vector_sink_c(64)
        graph.connect(
            blocks.vector_source_c(samples),
            blindofdm.covariance_accumulator(link, method="cp-repetition", **average),
            blindofdm.channel_estimator(link, method="cp-repetition", repetition=repetition),
            blindofdm.ambiguity_resolver(link, refine=False),
            blindofdm.deframer(link),
            blindofdm.equaliser(link),
            sink,
        )
        graph.run()
        agreement = np.array(sink.data(), "F").view("f") * symbols.ravel().view("f")
        return np.mean(1 - np.sign(agreement[256 * 128 :])) / 2

    short = bit_error_rate(12, forgetting=0.7, interval=4)
    assert short < 0.02
    assert bit_error_rate(2, forgetting=1, memory=80, interval=80) > 5 * short
    assert bit_error_rate(1, forgetting=0.7, interval=4) > 0.2
