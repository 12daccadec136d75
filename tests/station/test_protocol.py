"""Whole stations without their modems."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import blindofdm as bo
from blindofdm.station import protocol
from station_packets import RATE, Network

EITHER = pytest.mark.parametrize("duplex", [False, True])
OTHER = {1: 2, 2: 1}
_WHO = st.sampled_from([1, 2])
_EVENTS = st.one_of(
    st.tuples(st.just("send"), _WHO, st.lists(st.sampled_from([4, 30, 1500, 9000]), max_size=12)),
    st.tuples(st.just("restart"), _WHO, st.sampled_from([0, 0.05, 0.5])),
    st.tuples(st.just("loss"), st.sampled_from([0, 0.1, 0.5, 1]), st.sampled_from([0, 10, 25])),
    st.tuples(st.just("delay"), st.floats(0, 0.02), st.none()),
)


def is_settled(network):
    stations = network.stations.values()
    return not any(peer.outgoing.pending for one in stations for peer in one.peers.values())


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.tuples(_EVENTS, st.floats(0, 0.2)), min_size=4, max_size=12),
    st.floats(0, 0.1),
    st.booleans(),
    st.integers(0, 1000),
)
def test_messages_come_once_and_in_order_or_are_reported(events, latency, duplex, seed):
    network = Network(latency=latency, duplex=duplex, seed=seed)
    sent, got, queued_at = {1: [], 2: []}, {1: [], 2: []}, {}
    for (kind, first, second), pause in [*events, (("send", 1, [4]), 0), (("send", 2, [4]), 0)]:
        if kind == "send":
            for size in second:
                message = len(queued_at).to_bytes(4, "big") + network.rng.randbytes(size - 4)
                if network.send(first, OTHER[first], message):
                    sent[first].append(message)
                    queued_at[message] = network.now
        elif kind == "restart":
            network.stop(first)
            network.run(second)
            got[first] += network.delivered[first]
            network.start(first)
        elif kind == "loss":
            network.loss, network.snr_db = first, second
        else:
            network.delay_more(first)
        network.run(pause)
    network.loss, network.snr_db = 0.1, 25
    network.run(30, until=lambda: is_settled(network))
    assert is_settled(network)
    for source, to in OTHER.items():
        arrived = got[to] + network.delivered[to]
        assert arrived == [one for one in sent[source] if one in arrived]
        missing = [queued_at[one] for one in sent[source] if one not in arrived]
        # A station forgets its queue when it restarts. It tells of all else that it has lost.
        missing = [at for at in missing if at > network.born[source]]
        assert len(missing) <= network.status(source, to).abandoned
        assert all(at <= network.born[to] + network.delay for at in missing)


@EITHER
def test_everything_comes_through_a_silence_and_through_losses(duplex):
    network, messages = Network(loss=0.1, duplex=duplex), [bytes([n]) * 40 * n for n in range(110)]
    for source, to in OTHER.items():
        assert all(network.send(source, to, one) for one in messages)
    network.run(0.3)
    network.loss = 1
    network.run(0.5)
    network.loss = 0.1
    network.run(3, until=lambda: is_settled(network))
    assert network.delivered == {1: messages, 2: messages}


@pytest.mark.parametrize(("duplex", "share"), [(False, 0.75), (True, 0.92)])
@pytest.mark.parametrize("latency", [0.005, 0.035])
def test_bulk_data_fills_the_air_at_the_latency_that_is_measured(duplex, share, latency):
    network = Network(latency=latency, duplex=duplex, snr_db=5)
    network.bulk_rate(0.5)
    best = max(rate for mode, rate in network.timing.rates.items() if mode.least_snr_db <= 5)
    (rate,), status = network.bulk_rate(3), network.status(1, 2)
    assert rate > share * 8 * best and status.send_rate == pytest.approx(rate * RATE, rel=0.2)
    assert status.latency == pytest.approx(latency, abs=1e-5)


@EITHER
def test_a_station_that_vanishes_comes_back_and_restarts_is_reported(duplex):
    network = Network(duplex=duplex)
    network.send(1, 2, b"first")
    network.run(1)
    network.loss = 1
    network.run(4.1)
    network.send(1, 2, b"second")
    assert str(network.status(1, 2)) == "station 2: vanished, 1 message(s) waiting"
    network.loss = 0
    network.run(1.5)
    assert network.delivered[2] == [b"first", b"second"]
    network.stop(2)
    network.run(0.5)
    network.send(1, 2, b"third")
    network.run(0.5)
    network.start(2)
    network.run(1.5)
    assert network.delivered[2] == [b"third"] and network.status(1, 2).restarts == 1
    said = ["is there", "has vanished", "is back", "has restarted"]
    assert network.events[1] == [f"station 2 {words}" for words in said]


@pytest.mark.parametrize("others", [[(3, 4)], [(3, 2)], [(1, 3)], [(2, 1)], [(2, 3), (3, 1)]])
def test_flows_share_the_frequency(others):
    (alone,), network = Network().bulk_rate(2), Network((1, 2, 3, 4))
    network.bulk_rate(4, (1, 2), *others)
    shares = [one / alone for one in network.bulk_rate(6, (1, 2), *others)]
    assert min(shares) > 0.15 and sum(shares) > 0.85


def test_a_third_that_calls_in_vain_does_no_harm():
    (alone,), network = Network(snr_db=5).bulk_rate(4), Network((1, 2, 3), snr_db=5)
    network.send(3, 9, b"anyone?")
    assert network.bulk_rate(4)[0] > 0.85 * alone and network.delivered[3] == []


def test_an_idle_link_is_quiet_and_stays_up():
    network = Network()
    network.send(1, 2, b"")
    network.run(6)
    assert sum(one.end - one.start for one in network.log) < 0.04 * network.now
    assert network.events[1] == ["station 2 is there"] and network.delivered[2] == [b""]


@EITHER
def test_a_reader_that_does_not_collect_pushes_back(duplex, monkeypatch):
    monkeypatch.setattr(protocol, "_INBOX", 20_000)
    network, messages = Network(duplex=duplex), [bytes([n]) * 1000 for n in range(200)]
    network.collects = False
    assert all(network.send(1, 2, one) for one in messages)
    network.run(1)
    frames = network.status(1, 2).frames
    network.run(1)
    early = network.stations[2].delivered()
    assert 15 < len(early) < 30 and network.status(1, 2).frames == frames
    monkeypatch.undo()
    network.collects = True
    network.run(3, until=lambda: is_settled(network))
    assert early + network.delivered[2] == messages


def test_senseless_and_replayed_packets_are_counted_and_dropped():
    network = Network()
    network.send(1, 2, b"once")
    network.run(0.5)
    genuine = [one.packet for one in network.log if one.sender == 1][2:]
    altered = [one._replace(payload=one.payload[:5] + b"?" + one.payload[6:]) for one in genuine]
    foreign = [bo.Packet(0, 0, False, network.rng.randbytes(size)) for size in range(40)]
    for packet in (wrong := genuine + altered + foreign):
        known = {"mode": "bpsk-1/4", "snr_db": 3, "position": network.now}
        network.stations[2].hear(bo.Packet(*packet, service=True, **known))
    network.send(1, 2, b"more")
    network.run(0.3)
    assert network.stations[2].nonsense == len(wrong) and network.stations[1].nonsense == 0
    assert network.delivered[2] == [b"once", b"more"] and network.status(2, 1).restarts == 0


@EITHER
def test_a_call_sign_goes_out_each_second_and_disturbs_nothing(duplex):
    network = Network(duplex=duplex)
    network.start(1, call_sign="N0CALL")
    network.bulk_rate(2.9)
    assert sum(b"N0CALL" in one.packet.payload for one in network.log) == 3
    assert network.status(1, 2).repeats == network.stations[2].nonsense == 0
