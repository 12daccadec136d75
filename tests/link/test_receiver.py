import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import blindofdm as bo
from blindofdm.simulation import Faults, add_noise
from blindofdm.simulation.scoring import response_error_db
from blindofdm.waveform.framing import frequency_response, modulate, random_symbols
from link_trials import Transfer, noise

preset = bo.Waveform.preset


@pytest.mark.parametrize("seed", range(12))
def test_a_file_arrives_whole_with_the_right_estimates(seed):
    transfer = Transfer.through(seed, size=30_000, snr_db=15)
    assert transfer.lost() == []
    status, channel, waveform = transfer.receiver.status, transfer.channel, transfer.link.waveform
    assert status.cfo == pytest.approx(channel.cfo, abs=0.002)
    assert status.snr_db == pytest.approx(15, abs=0.7)
    truth = frequency_response(channel.taps, waveform)
    assert response_error_db(status.response, truth, waveform) < -25


@pytest.mark.parametrize("size", [0, 1, 499, 500, 501])
@pytest.mark.parametrize("delay", [0, 3333])
def test_the_first_and_last_packets_of_a_tiny_file_arrive(size, delay):
    assert Transfer.through(size, size=size, snr_db=15, delay=delay).lost() == []


@pytest.mark.parametrize("cfo", [-4, -3.5, -0.5, 0.5, 2.499, 4, 11.2])
@pytest.mark.parametrize("name", ["default", "zp", "sc"])
def test_offsets_at_the_ends_and_halves_are_found(name, cfo):
    cfo = min(cfo, 7.2) if name == "sc" else cfo
    transfer = Transfer.through(3, bo.Link(preset(name)), 2000, cfo=cfo, channel="rayleigh-4")
    assert transfer.lost() == []
    assert transfer.receiver.status.cfo == pytest.approx(cfo, abs=0.002)


@pytest.mark.parametrize("seed", [0, 1, 10])
@pytest.mark.parametrize(
    ("name", "receivers"),
    [("zp", 1), ("sc", 1), ("default", 2), ("zp", 2), ("sc", 3), ("mimo-cp", 3), ("mimo-zp", 2)],
)
def test_every_preset_carries_a_file(name, receivers, seed):
    link = bo.Link(preset(name))
    transfer = Transfer.through(seed, link, snr_db=22, channel="rayleigh-4", receivers=receivers)
    assert transfer.lost() == []


@pytest.mark.parametrize(
    ("link", "snr_db"),
    [
        (bo.Link(preset("default", modulation="bpsk")), 7),
        (bo.Link(preset("default", modulation="16qam"), "3/4", 96), 27),
        (bo.Link(preset("default", modulation="64qam"), "1/2", 1500), 30),
        (bo.Link(preset("wifi-a"), packet_size=3), 20),
        (bo.Link(packet_size=65535), 20),
        (bo.Link(bo.Waveform(64, 16)), 20),
        (bo.Link(bo.Waveform(48, 6, "zp", "sc")), 20),
        (bo.Link(bo.Waveform(600, 40, carriers=range(-200, 201))), 20),
        (bo.Link(preset("mimo-cp", transmitters=3)), 28),
    ],
)
def test_other_links_carry_a_file(link, snr_db):
    receivers = 4 if link.waveform.transmitters > 1 else 1
    transfer = Transfer.through(4, link, snr_db=snr_db, channel="rayleigh-4", receivers=receivers)
    assert transfer.lost() == []


@pytest.mark.parametrize("options", [{"equaliser": "zf"}, {"forgetting": 0.98}, {"forgetting": 1}])
def test_receiver_options(options):
    link = bo.Link(preset("mimo-cp"))
    assert Transfer.through(5, link, snr_db=22, receivers=3).lost(**options) == []


def test_a_fixed_slow_tracker_cannot_follow_what_the_adaptive_one_does():
    transfer = Transfer.through(0, size=8000, channel="rayleigh-12", doppler=50)
    assert transfer.lost() == []
    assert len(transfer.lost(forgetting=0.999)) >= 4


def test_two_thousand_uncoded_packets_on_the_peers_channel():
    transfer = Transfer.through(6, bo.Link(fec="none"), 1_000_000, channel="peers", snr_db=30)
    assert transfer.lost() == []
    assert 8 * len(transfer.data) / transfer.samples.shape[1] >= 1.2


def test_fast_fading_loses_under_one_packet_in_a_hundred():
    transfers = (
        Transfer.through(seed, size=50_000, channel="rayleigh-12", doppler=50) for seed in range(5)
    )
    assert sum(len(transfer.lost()) for transfer in transfers) <= 5


@pytest.mark.parametrize(
    ("fault", "most_lost"),
    [
        ({"clock_ppm": 50}, 0),
        ({"clock_ppm": -50}, 0),
        ({"dc_spur_db": -6}, 0),
        ({"iq_imbalance": 0.04}, 0),
        ({"phase_noise": 0.004}, 0),
        ({"cfo_drift": 0.1}, 0),
        ({"bits": 8}, 0),
        ({"clip_db": 8}, 0),
        ({"gain_step_db": 12}, 1),
        ({"gain_step_db": -12}, 1),
        ({"drops": [(500_000, 1234)]}, 2),
        ({"drops": [(500_000, 160)]}, 2),
        ({"drops": [(500_000, 3)]}, 2),
        ({"non_finite": [(1000, 1), (900_000, 500)]}, 1),
    ],
    ids=str,
)
def test_radio_faults(fault, most_lost):
    transfer = Transfer.through(7, size=300_000, snr_db=22, cfo=3.3, faults=Faults(**fault))
    assert len(transfer.lost()) <= most_lost


@pytest.mark.parametrize(("spacings", "level_db"), [(-9.3, -10), (20.5, -10), (3.3, -6)])
def test_a_tone_in_the_band_costs_at_most_a_packet(spacings, level_db):
    transfer = Transfer.through(7, snr_db=22, cfo=3.3)
    amplitude = np.sqrt(transfer.channel.received_power * 10 ** (level_db / 10))
    times = np.arange(transfer.samples.shape[1])
    transfer.samples += amplitude * np.exp(2j * np.pi * spacings * times / 64)
    assert len(transfer.lost()) <= 1


def test_a_start_in_mid_stream_delivers_all_that_follows():
    transfer = Transfer.through(8, size=30_000, delay=0, faults=Faults(skip=100_000))
    assert set(transfer.lost()) <= set(range(100_000 // transfer.link.frame_length + 1))


@pytest.mark.parametrize("silence", [0, 777, 50_000])
def test_bursts_from_different_senders_all_arrive(silence):
    rng = np.random.default_rng(9)
    bursts = [Transfer.through(seed, size=1200, delay=0) for seed in range(4)]
    parts = []
    for burst, gain in zip(bursts, (1, 0.1, 3, 1)):
        parts += [gain * burst.samples[0], 0.002 * noise(rng, silence)]
    statuses = []
    receiver = bo.Receiver(on_status=statuses.append)
    packets = receiver.push(np.concatenate(parts)) + receiver.finish()
    assert b"".join(packet.payload for packet in packets) == b"".join(b.data for b in bursts)
    assert np.count_nonzero(np.diff([False] + [status.locked for status in statuses])) == 8


@pytest.mark.parametrize("scale", [1e-12, 3e4, 1e12])
def test_the_scale_does_not_matter(scale):
    transfer = Transfer.through(10, size=3000)
    transfer.samples *= scale
    assert transfer.lost() == []


def test_a_huge_spike_costs_only_its_own_packet():
    transfer = Transfer.through(11, size=20_000)
    transfer.samples[0, [50_000, 150_020]] = 1e17, 3e38
    assert len(transfer.lost()) <= 2


@pytest.mark.parametrize("kind", ["noise", "zeros", "tone", "nan"])
def test_no_lock_without_a_signal(kind):
    samples = {
        "noise": noise(np.random.default_rng(12), 500_000),
        "zeros": np.zeros(50_000),
        "tone": np.exp(0.3j * np.arange(50_000)),
        "nan": np.full(50_000, np.nan),
    }[kind]
    receiver = bo.Receiver()
    assert receiver.push(samples) + receiver.finish() == []
    assert receiver.status == bo.Status() and not receiver.signal_seen


def test_attempts_grow_rare_on_a_signal_that_will_not_decode():
    transfer = Transfer.through(13, size=50_000)
    transfer.link = bo.Link(fec="none")
    assert len(transfer.lost()) == 100
    assert transfer.receiver.signal_seen and transfer.receiver.acquisitions <= 10


@pytest.mark.parametrize("snr_db", [10, 30, 80])
def test_the_pilots_alone_hold_a_lock(snr_db):
    link, rng = bo.Link(), np.random.default_rng(16)
    symbols = random_symbols(link.waveform, 6 * link.frame_blocks, rng)
    symbols[..., link.waveform.pilot_positions] = np.tile(link.pilots, (6, 1, 1))
    receiver = bo.Receiver(link)
    samples = add_noise(modulate(symbols, link.waveform), snr_db, rng)
    assert receiver.push(samples) + receiver.finish() == []
    assert receiver.acquisitions == 1


@functools.cache
def troubled_stream():
    faults = Faults(drops=[(30_000, 999)], clock_ppm=40)
    return Transfer.through(14, size=7000, snr_db=13, faults=faults).samples


def received(pieces):
    statuses, symbols = [], []
    receiver = bo.Receiver(on_status=statuses.append, on_symbols=symbols.append)
    packets = [packet for piece in pieces for packet in receiver.push(piece)] + receiver.finish()
    return packets, statuses, np.concatenate(symbols).tobytes()


@settings(max_examples=12)
@given(st.lists(st.integers(0, 100_000), max_size=8), st.sampled_from([None, 37, 4096]))
def test_the_output_does_not_depend_on_the_cut(cuts, every):
    samples = troubled_stream()
    cuts = sorted(cuts + (list(range(0, samples.shape[1], every)) if every else []))
    whole = received([samples])
    assert len(whole[0]) >= 12
    assert received(np.split(samples, cuts, axis=1)) == whole


@given(st.lists(st.integers(0, 3000), max_size=6))
def test_the_transmitter_does_not_depend_on_the_cut(cuts):
    data, transmitter = np.random.default_rng(15).bytes(3000), bo.Transmitter()
    edges = [0, *sorted(cuts), len(data)]
    parts = [transmitter.push(data[start:stop]) for start, stop in zip(edges, edges[1:])]
    cut = np.concatenate([*parts, transmitter.finish()], axis=1)
    np.testing.assert_allclose(cut, bo.Transmitter().send(data), atol=1e-6)
    assert np.mean(np.abs(cut) ** 2) == pytest.approx(transmitter.power, rel=0.02)


def test_misuse_is_named():
    with pytest.raises(bo.InputError, match="at least 2 receive antennas"):
        bo.Receiver(bo.Link(preset("mimo-cp")))
    with pytest.raises(bo.InputError, match="forgetting factor"):
        bo.Receiver(forgetting=1.5)
    receiver = bo.Receiver()
    with pytest.raises(bo.InputError, match="of 1 antennas, not 2"):
        receiver.push(np.zeros((2, 100)))
    receiver.finish()
    with pytest.raises(bo.InputError, match="finished"):
        receiver.push(np.zeros(100))


@pytest.mark.parametrize("fec", ["none", "3/4"])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam", "64qam"])
@pytest.mark.parametrize("name", ["default", "zp", "sc", "mimo-zp"])
def test_the_transmitters_own_samples_arrive_whole_from_the_first_one(name, modulation, fec):
    link, data = bo.Link(preset(name, modulation=modulation), fec), bytes(range(251)) * 40
    receiver = bo.Receiver(link, link.waveform.transmitters)
    packets = receiver.push(bo.Transmitter(link).send(data)) + receiver.finish()
    assert b"".join(packet.payload for packet in packets) == data
