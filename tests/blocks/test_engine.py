import gc
import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.simulation import Channel, ChannelSettings

engine = pytest.importorskip("gnuradio.blindofdm.engine")
pytestmark = pytest.mark.timeout(120, method="thread")

DATA = np.random.default_rng(1).bytes(60_000)


def pieces(data, size=7001):
    return (data[start : start + size] for start in range(0, len(data), size))


def channel_for(link, receivers):
    settings = ChannelSettings("rayleigh-4", 25, 1.3, receivers=receivers, delay=777, seed=3)
    return Channel(settings, link.waveform, bo.Transmitter(link).power)


@pytest.mark.parametrize(
    ("preset", "antennas", "size"),
    [("default", 1, 0), ("default", 1, 1), ("default", 2, 60_000), ("mimo-cp", 3, 60_000)],
)
def test_the_engine_agrees_with_the_library(preset, antennas, size):
    link, data = bo.Link(bo.Waveform.preset(preset)), DATA[:size]
    sent = bo.Transmitter(link).send(data)
    channel, receiver = channel_for(link, antennas), bo.Receiver(link, antennas)
    heard = np.concatenate([channel.process(sent), channel.flush()], axis=1)
    expected = receiver.push(heard) + receiver.finish()
    assert b"".join(packet.payload for packet in expected) == data and expected[-1].last

    written, received, looped = [], [], []
    engine.transmit(bo.Transmitter(link), pieces(data), written.append)
    np.testing.assert_array_equal(np.concatenate(written, axis=1), sent)
    engine.receive(bo.Receiver(link, antennas), np.array_split(heard, 5, axis=1), received.extend)
    assert received == expected
    chain = bo.Transmitter(link), channel_for(link, antennas), bo.Receiver(link, antennas)
    engine.loopback(*chain, pieces(data), looped.extend)
    assert looped == expected


def test_no_samples_give_no_packets():
    received = []
    engine.receive(bo.Receiver(), [], received.extend)
    assert received == []


def endless(item):
    while True:
        yield item


def refuse(_):
    raise OSError("disk full")


def test_a_failing_callback_ends_an_endless_run():
    with pytest.raises(OSError, match="disk full"):
        engine.transmit(bo.Transmitter(), endless(DATA), refuse)
    with pytest.raises(OSError, match="disk full"):
        engine.receive(bo.Receiver(), endless(bo.Transmitter().send(DATA)), refuse)


def test_wrong_antennas_are_refused():
    with pytest.raises(bo.InputError, match="2 antennas, not 1"):
        engine.receive(bo.Receiver(antennas=2), [np.zeros(100)], print)
    link = bo.Link()
    with pytest.raises(bo.InputError, match="takes 1 antennas"):
        engine.loopback(bo.Transmitter(), channel_for(link, 2), bo.Receiver(), [DATA], print)


def test_ctrl_c_breaks_into_a_waiting_source_and_keeps_what_came():
    def radio():
        yield bo.Transmitter().send(DATA)
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(100)

    received = []
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            engine.receive(bo.Receiver(), radio(), received.extend)
    finally:
        signal.signal(signal.SIGINT, before)
    assert b"".join(packet.payload for packet in received) == DATA


def test_a_file_cut_short_is_not_marked_as_whole():
    def failing():
        yield DATA
        raise OSError("unreadable")

    received = []
    with pytest.raises(OSError, match="unreadable"):
        chain = bo.Transmitter(), channel_for(bo.Link(), 1), bo.Receiver()
        engine.loopback(*chain, failing(), received.extend)
    assert len(received) == len(DATA) // 500 - 1
    assert not any(packet.last for packet in received)


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux's list of mappings")
def test_finished_flowgraphs_give_their_buffers_back():
    def shared_mappings():
        gc.collect()
        lines = Path("/proc/self/maps").read_text().splitlines()
        return sum(line.split()[1].endswith("s") for line in lines)

    before = shared_mappings()
    for _ in range(6):
        engine.loopback(bo.Transmitter(), channel_for(bo.Link(), 1), bo.Receiver(), [b"x"], len)
    # The thread that waited for the last flowgraph may hold it for a moment longer.
    assert shared_mappings() - before <= 30
