"""Each part of the station's protocol alone."""

import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import blindofdm as bo
from blindofdm.packets.modes import MODES
from blindofdm.station.incoming import WINDOW, Incoming
from blindofdm.station.outgoing import Outgoing
from blindofdm.station.packets import OFFSETS, Data, Header, Nonsense, Report, pack, unpack
from blindofdm.station.ranges import gaps, united
from blindofdm.station.rates import Choice, RateControl
from blindofdm.station.timing import Timing
from blindofdm.station.turns import Turn, Turns

TIMING = Timing(bo.Link().waveform, 2e6, 0.02)
HEADER = Header(1, 0x0203, 0x04050607, 0x08090A0B, 5, True, 512, 1000)
CHOICE = Choice(MODES["qpsk-1/2"], 5, 5)
FEW = settings(max_examples=50, deadline=None, derandomize=True, database=None)


@pytest.mark.parametrize(
    ("body", "first", "rest"),
    [
        (None, "90", ""),
        (Data(7, b"hi"), "92", "00000007 6869"),
        (
            Report(True, -2.5, 3, 4, 5, ((6, 7),)),
            "91",
            "01 ffe7 00000003 00000004 00000005 00000006 00000007",
        ),
    ],
)
def test_packets_are_as_the_manual_specifies(body, first, rest):
    packet = pack(HEADER, body)
    assert packet.payload == bytes.fromhex(f"{first} 0001 0203 04050607 08090a0b 85 0002 {rest}")
    assert packet.service and packet.sequence == 1000
    assert packet.transfer == zlib.crc32(packet.payload, 1000) % (1 << 14)
    assert unpack(packet) == (HEADER, body)


def marked(payload):
    return bo.Packet(zlib.crc32(payload, 0) % (1 << 14), 0, False, payload, service=True)


@pytest.mark.parametrize(
    "packet",
    [
        bo.Packet(*pack(HEADER, None)),
        bo.Packet(0, 0, False, pack(HEADER, None).payload, service=True),
        marked(b""),
        marked(b"\xa0" + bytes(15)),
        marked(pack(HEADER, None).payload + b"x"),
        marked(pack(HEADER, Data(0, b"")).payload[:-1]),
        marked(pack(HEADER, Report(False, 0, 0, 0, 0, ((1, 2),))).payload[:-1]),
        pack(HEADER, Report(False, 0, 0, 0, 0, ((5, 9), (7, 12)))),
    ],
)
def test_a_packet_that_cannot_be_right_is_nonsense(packet):
    with pytest.raises(Nonsense):
        unpack(packet)


@FEW
@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30))))
def test_ranges_behave_as_sets(ranges):
    def members(some):
        return [byte for start, stop in some for byte in range(start, stop)]

    assert members(united(ranges)) == sorted(set(members(ranges)))
    assert members(gaps(ranges, 5, 25)) == sorted(set(range(5, 25)) - set(members(ranges)))


def pieces(outgoing, size, ends_at=0):
    sent = []
    while piece := outgoing.next_piece(size):
        outgoing.sent(piece, ends_at, CHOICE)
        sent.append(piece)
    return sent


def report_of(incoming):
    return Report(False, 0, 0, 0, incoming.received % OFFSETS, incoming.held)


def test_only_what_was_lost_is_repeated_and_it_is_cut_anew():
    outgoing, incoming = Outgoing(1000), Incoming(7)
    messages = [b"", bytes(range(200)), b"x", bytes(91)]
    assert all(map(outgoing.add, messages))
    first, _, third = pieces(outgoing, 100, ends_at=50)
    assert incoming.add(third) == [] and incoming.add(first) == [b""] and not incoming.add(first)
    # The middle frame may yet be on its way.
    assert outgoing.acknowledge(report_of(incoming), 49) == [(CHOICE, True)] * 2
    assert pieces(outgoing, 40) == []
    assert outgoing.acknowledge(report_of(incoming), 50) == [(CHOICE, False)]
    again = pieces(outgoing, 40)
    assert [(one.offset, len(one.content)) for one in again] == [(100, 40), (140, 40), (180, 20)]
    rest = [message for one in reversed(again) for message in incoming.add(one)]
    assert rest == messages[1:] and {one.source for one in rest} == {7}
    outgoing.acknowledge(report_of(incoming), 50)
    assert (outgoing.pending, outgoing.repeats, outgoing.acknowledged_bytes) == (0, 3, 292)


def test_offsets_wrap():
    outgoing, incoming, near = Outgoing(1000), Incoming(1), OFFSETS - 15
    outgoing._start = outgoing._received = outgoing._sent = near
    incoming._start = incoming.received = near
    outgoing.add(bytes(range(40)))
    got = [incoming.add(unpack(pack(HEADER, one))[1]) for one in pieces(outgoing, 10)]
    outgoing.acknowledge(report_of(incoming), 0)
    assert got[-1] == [bytes(range(40))] and outgoing.pending == 0


def test_impossible_data_and_acknowledgements_change_nothing():
    outgoing, incoming = Outgoing(1000), Incoming(1)
    outgoing.add(bytes(8))
    (piece,) = pieces(outgoing, 100)
    for wrong in Report(False, 0, 0, 0, 11), Report(False, 0, 0, 0, 0, ((5, 11),)):
        with pytest.raises(Nonsense):
            outgoing.acknowledge(wrong, 0)
    with pytest.raises(Nonsense):
        incoming.add(Data(WINDOW, b"x"))
    assert outgoing.pending == 1 and incoming.add(piece) == [bytes(8)]


def test_a_restart_gives_up_just_what_may_have_been_delivered():
    outgoing, incoming = Outgoing(1000), Incoming(1)
    for message in b"old!", b"half sent", b"waiting":
        outgoing.add(message)
    outgoing.sent(outgoing.next_piece(10), 100, CHOICE)
    outgoing.sent(outgoing.next_piece(10), 200, CHOICE)
    assert outgoing.restart(since=150) == 1
    assert incoming.add(*pieces(outgoing, 100)) == [b"half sent", b"waiting"]


def adapted(control, snr_db, penalty=0, every=1000, turns=6):
    """Return the mode after some turns on a path that also loses one in `every` frames."""
    control.update(snr_db, [])
    for _ in range(turns):
        settled = []
        for frame in range(1, 51):
            control.count(choice := control.choose(may_probe=frame > 45))
            strong = snr_db - penalty >= choice.mode.least_snr_db
            settled.append((choice, strong and frame % every > 0))
        control.update(snr_db, settled)
    return control.mode


@pytest.mark.parametrize("mode", MODES.values(), ids=MODES)
def test_the_mode_follows_the_report_and_what_arrives(mode):
    snr_db = mode.least_snr_db + 0.1
    assert adapted(RateControl(TIMING.rates), snr_db) == mode
    lossy = adapted(RateControl(TIMING.rates), snr_db + 0.4, every=10)
    assert 0.85 < TIMING.rates[lossy] / TIMING.rates[mode] <= 1
    control = RateControl(TIMING.rates)
    assert adapted(control, snr_db + 7, penalty=7, turns=10) == mode
    assert adapted(control, snr_db + 7) == adapted(RateControl(TIMING.rates), snr_db + 7)


def test_a_step_of_the_snr_is_followed_at_once():
    control = RateControl(TIMING.rates)
    before = adapted(control, 25)
    control.update(10, [(control.choose(False), False)] * 50)
    assert control.mode == adapted(RateControl(TIMING.rates), 10, turns=0)
    assert adapted(control, 25, turns=0) == before


def frame(source, destination, turn, remaining=0, final=False):
    return Header(source, destination, 1, 1, turn, final, remaining, 0)


def test_any_frame_of_a_turn_tells_when_to_answer():
    turns, end = Turns(2, TIMING), 1_000_000
    turns.hear(frame(1, 2, 4, remaining=50_000), end, True)
    assert turns.next_turn(end + 50_000, None) is None
    assert turns.next_turn(end + 50_000 + TIMING.reaction, None) == Turn(1, 5)
    turns.hear(frame(1, 2, 4), end + 50_000, False)
    assert turns.next_turn(end + 50_000, None) == Turn(1, 5)


@pytest.mark.parametrize("final", [False, True])
def test_a_third_station_waits_for_the_answer_too(final):
    turns, end = Turns(3, TIMING), 1_000_000
    turns.hear(frame(1, 2, 4, 50_000, final), end, True)
    assert turns.next_turn(end + 49_999, 1) is None
    assert (turns.next_turn(end + 49_999 + TIMING.answer, 1) is not None) == final
    assert turns.next_turn(end + 50_000 + 2 * TIMING.answer, 1) == Turn(1, 0)


def test_of_two_calls_that_cross_only_one_is_answered():
    answers = []
    for own, other in (1, 2), (2, 1):
        turns = Turns(own, TIMING)
        turns.sent(Turn(other, 0), 1_000_000, False, False)
        turns.hear(frame(other, own, 0), 1_030_000, False)
        answers.append(turns.next_turn(1_030_000, other))
    assert answers == [Turn(2, 1), None]
