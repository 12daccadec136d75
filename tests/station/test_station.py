"""Stations with their modems, each hearing itself 12 dB above the other."""

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.packets.frame import frame_of
from blindofdm.packets.modes import MODES
from blindofdm.station.ports import send_ip
from station_trials import Band


def best_rate(snr_db):
    waveform = bo.Link().waveform
    mode = [mode for mode in MODES.values() if mode.least_snr_db <= snr_db][-1]
    return 8 * 1500 / frame_of(waveform, mode, 1500).blocks / waveform.block_length


def test_the_rate_follows_steps_of_the_snr():
    # Between the thresholds, since a lost frame holds up a turn, which is much of this window.
    band = Band(11)
    band.bulk_rate(0.3)
    for snr_db in -4, 11:
        band.channel.snr_db = snr_db
        band.bulk_rate(0.8)
        assert band.bulk_rate(1) > 0.6 * best_rate(snr_db)
    status = band.stations[0].status(2)
    assert [status.snr_db, status.reported_snr_db] == pytest.approx([11, 11], abs=1)
    assert status.latency == pytest.approx(0.02, abs=1e-4)


def lose_frames(station, share, rng):
    """Silence so many of its frames, at random."""
    modulate = station._transmitter.send_packet
    station._transmitter.send_packet = lambda packet: modulate(packet) * (rng.random() > share)


def test_messages_come_through_losses_a_silence_and_a_restart_at_another_latency():
    band, rng = Band(18, latency=0.03, channel="rayleigh"), np.random.default_rng(0)
    messages = [rng.bytes(size) for size in [0, 1, 65535, 0, *rng.integers(0, 5000, 20)]]
    for station in band.stations:
        lose_frames(station, 0.1, rng)
        assert all(station.send(one, to=3 - station.address) for one in messages)
    for seconds, band.silent in (0.3, False), (0.5, True), (1.2, False):
        band.run(seconds)
    assert all(one.status(3 - one.address).repeats for one in band.stations)
    assert band.delivered == [messages, messages]
    band.stations[1] = bo.Station(2)
    band.stations[0].send(b"again", to=2)
    band.run(0.6)
    last = band.delivered[1][-1]
    assert (last.payload, last.source, band.stations[0].status(2).restarts) == (b"again", 1, 1)


def test_the_output_does_not_depend_on_the_calls():
    band, heard = Band(10, latency=0.005), []
    hear = band.channel.hear
    band.channel.hear = lambda radio, sent: heard.append(hear(radio, sent)) or heard[-1]
    band.stations[0].send(b"hello", to=2)
    band.run(0.15)
    samples = np.hstack(heard[1::2])[0]
    whole, cut = bo.Station(2), bo.Station(2)
    edges = np.sort([0, 1, 2, 3840, 3840, *np.random.default_rng(0).integers(0, len(samples), 50)])
    outgoing = whole.exchange(samples)
    parts = [cut.exchange(part) for part in np.split(samples, edges)]
    assert outgoing.shape == samples.shape and outgoing.any()
    assert np.array_equal(np.concatenate(parts), outgoing)
    assert whole.delivered() == cut.delivered() == [b"hello"]


@pytest.mark.parametrize("size", [0, 1500])
def test_a_full_queue_pushes_back_for_that_station_alone(size):
    station = bo.Station(1)
    accepted = sum(station.send(bytes(size), to=2) for _ in range(10_000))
    assert 100 < accepted < 10_000 and station.status(2).pending == accepted
    assert station.send(b"x", to=3) and station.peers == [2, 3]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: bo.Station(65536), "address"),
        (lambda: bo.Station(1, latency=-1), "latency"),
        (lambda: bo.Station(1, sample_rate=0), "sample_rate"),
        (lambda: bo.Station(1, peer=1), "another station"),
        (lambda: bo.Station(1, waveform=bo.Waveform.preset("mimo-zp")), "one transmitter"),
        (lambda: bo.Station(1).send(b""), "give `to`"),
        (lambda: bo.Station(1).send("text", 2), "bytes"),
        (lambda: bo.Station(1).send(bytes(65536), 2), "65535"),
        (lambda: bo.Station(1).exchange(np.zeros((2, 9))), "one antenna"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(bo.InputError, match=words):
        call()


@pytest.mark.parametrize("queue_limit", [5000, None])
def test_bulk_ip_leaves_room_for_a_ping(queue_limit):
    station = bo.Station(1, peer=2, queue_limit=queue_limit)
    accepted = sum(send_ip(station, bytes(300)) for _ in range(1000))
    assert 10 < accepted < 100 and send_ip(station, bytes(84))
