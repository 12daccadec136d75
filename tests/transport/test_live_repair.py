"""Repair of datagrams and live streams, on plain packets with the frames' true lengths."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import blindofdm as bo
from blindofdm.packets.encoder import PacketEncoder
from blindofdm.packets.frame import frame_of
from blindofdm.transport.encoder import TransportEncoder
from blindofdm.transport.live import Mender
from blindofdm.transport.services import Service, call_sign_in

LINK, RATE = bo.Link(packet_size=1500, mode="qpsk-1/2"), 2e6


class Unmodulated(PacketEncoder):
    def _queue_packet(self, packet):
        length = 80 * frame_of(self.link.waveform, self._mode, len(packet.payload)).blocks
        packet.mode, self.time = self.mode, self.time + length
        self.air.append((packet, self.time))
        return length


class Sender(TransportEncoder, Unmodulated):
    """`air` gets each packet, and the time at which it ends."""

    def __init__(self, link=LINK, **options):
        super().__init__(link, **options)
        self.air, self.time = [], 0

    def send(self, message):
        self.push(message)
        self.end_message()

    def wait_until(self, time):
        while self.time < time:
            self.idle(50)
            self.time += 50 * 80


def mended(air):
    mender = Mender()
    out = [(one, time) for packet, time in air for one in mender.add(packet, time)]
    out += [(one, np.inf) for one in mender.expire(np.inf)]
    return [(packet, time) for packet, time in out if not packet.service]


@pytest.mark.parametrize("a_second", [20, 47, 80])
def test_a_videos_datagrams_arrive_in_order_and_in_time(a_second):
    sender, rng, count = Sender(repair=0.25), np.random.default_rng(a_second), 4000
    for number in range(count):
        sender.wait_until(number * RATE / a_second)
        sender.send(number.to_bytes(4, "big") * 329)
    sender.end_burst()
    out = mended([one for one in sender.air if rng.random() > 0.02])
    numbers = [int.from_bytes(packet.payload[:4], "big") for packet, _ in out]
    assert numbers == sorted(set(numbers))
    late = np.array([time / RATE - number / a_second for number, (_, time) in zip(numbers, out)])
    assert np.count_nonzero(late < 0.12) >= 0.999 * count and np.median(late) < 0.03


@settings(max_examples=150, deadline=None)
@given(st.lists(st.binary(max_size=25), min_size=1, max_size=25), st.sets(st.integers(0, 90)))
def test_whatever_is_lost_the_rest_comes_once_and_in_order(messages, losses):
    link = bo.Link(packet_size=10, mode="qpsk-1/2")
    sender = Sender(link, transfer=8180, repair=0.4, repair_delay=0.004)
    for message in messages:
        sender.send(message)
    sender.end_burst()
    data = [packet for packet, _ in sender.air if not packet.service]
    heard = [one for at, one in enumerate(sender.air) if at not in losses]
    out = [packet for packet, _ in mended(heard)]
    assert out == [packet for packet in data if packet in out]
    assert all(packet in out for packet, _ in heard if not packet.service)
    if 0 not in losses and len(sender.air) - len(heard) <= 1:
        assert out == data


def test_nothing_waits_for_a_sender_without_repair():
    sender = Sender()
    for number in range(5):
        sender.send(bytes([number]))
    assert mended(sender.air[::2]) == sender.air[::2]


def test_a_packet_waits_no_longer_than_its_repair_could_take():
    sender, mender = Sender(repair=0.5), Mender()
    sender.send(b"lost")
    sender.send(b"held")
    announcement, _, held = sender.air
    assert mender.add(*announcement) == [announcement[0]] and mender.add(*held) == []
    assert mender.expire(held[1] + 0.1 * RATE) == []
    assert mender.expire(held[1] + 0.15 * RATE) == [held[0]]


def test_another_senders_packets_never_make_a_wrong_one():
    senders = Sender(transfer=1, repair=0.5), Sender(transfer=1, repair=0.5)
    for sender, word in zip(senders, (b"old", b"new")):
        sender.send(word)
        sender.send(word + b"!")
        sender.end_burst()
    out = mended([senders[0].air[1], senders[1].air[3]])
    assert [packet.payload for packet, _ in out] == [b"old"]


@given(st.lists(st.binary(max_size=20), max_size=5))
@settings(deadline=None)
def test_repair_packets_that_make_no_sense_give_nothing(bodies):
    assert mended([(Service.LIVE_REPAIR.packet(0, 0, body), 0) for body in bodies]) == []


def test_a_call_sign_opens_each_burst_and_comes_each_second():
    sender = Sender(call_sign="N0CALL/P")
    while sender.time < 2.5 * RATE:
        sender.send(bytes(1500))
    sender.end_burst()
    sender.send(b"")
    times = [time / RATE for packet, time in sender.air if call_sign_in(packet) == "N0CALL/P"]
    assert times == pytest.approx([0, 1, 2, 2.5], abs=0.03)
    assert call_sign_in(Service.CALL_SIGN.packet(0, 0, b"\x1b[2J")) is None
