"""Link format 3 through a receiver that is told only the waveform."""

import warnings

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.estimation.alphabet import known
from blindofdm.link.announced import following
from blindofdm.packets.frame import frame_of
from blindofdm.packets.modes import MODES
from blindofdm.simulation import ChannelSettings, Faults
from blindofdm.simulation.bursts import scatter_bursts
from blindofdm.sync.cfo import CfoEstimate
from blindofdm.sync.timing import Timing
from blindofdm.waveform.framing import frequency_response, precode
from link_trials import Transfer, noise
from own_estimators import random_taps
from stage_chain import run_stages

preset = bo.Waveform.preset
PRESETS = {"default": 1, "zp": 1, "sc": 1, "mimo-cp": 3, "mimo-zp": 3}


def receive(samples, name="default", step=None, **options):
    receiver = bo.Receiver(bo.Link(preset(name), mode="auto"), len(samples), **options)
    firsts = range(0, samples.shape[1], step := step or samples.shape[1])
    packets = [one for first in firsts for one in receiver.push(samples[:, first : first + step])]
    return packets + receiver.finish(), receiver


def stream(mode, count, name="default", size=500, seed=0, **settings):
    link = bo.Link(preset(name), packet_size=size, mode=mode)
    return Transfer.through(seed, link, count * size, **{"receivers": PRESETS[name]} | settings)


def bursts(count, mode=None, size=None, name="default", seed=0, scatter=None, **settings):
    """Return the samples and each burst's (mode, payload). What is not given is drawn for each."""
    rng, parts, sent = np.random.default_rng(seed), [], []
    sender = bo.Transmitter(bo.Link(preset(name), packet_size=1500, mode="qpsk-1/2"))
    for _ in range(count):
        sender.mode = mode or rng.choice(list(MODES))
        sent.append((sender.mode, rng.bytes(size or int(np.exp(rng.uniform(1, 7.3))))))
        parts.append(sender.send(sent[-1][1]))
    drawn = ChannelSettings(**{"seed": seed, "receivers": PRESETS[name]} | settings)
    return scatter_bursts(parts, preset(name), drawn, **scatter or {})[0], sent


def bursts_lost(*shape, name="default", **settings):
    samples, sent = bursts(*shape, name=name, **settings)
    return len(set(sent) - {(one.mode, one.payload) for one in receive(samples, name)[0]})


@pytest.mark.parametrize("name", ["default", "sc", "mimo-cp"])
def test_known_cells_give_the_offset_the_noise_and_the_channel(name):
    waveform, rng = preset(name), np.random.default_rng(1)
    header = frame_of(waveform, MODES["qpsk-1/2"], 96).header
    taps = np.pad(noise(rng, 5, 2, waveform.transmitters), ((4, 0), (0, 0), (0, 0))) / np.sqrt(5)
    response = frequency_response(taps, waveform).transpose(1, 2, 0)
    spectra = np.einsum("jkd,bkd->bjd", response, precode(header, waveform))
    spectra = (spectra + 0.1 * noise(rng, *spectra.shape)).astype(np.complex64)
    rotated = spectra * np.exp(2j * np.pi * 1.25 * 0.07 * np.arange(len(header)))[:, None, None]
    found = known.known_offset(
        rotated.astype("c8"), header, 0.01, waveform, CfoEstimate(2, 0.1, "")
    )
    assert abs(found.offset - 2.07) < 4 * found.error < 0.005

    timing = Timing(0, 0, 6.0, 0.0, 0.01, 1.0, 100.0)
    fit = known.known_fit(spectra, header, waveform, timing)
    assert fit.noise_variance == pytest.approx(0.01, rel=0.2)
    assert np.mean(np.abs(fit.response - response) ** 2) < (
        1.2 if name == "sc" else 0.6
    ) * 0.01 / len(header)
    wrong = frame_of(waveform, MODES["qpsk-1/2"], 97).header
    assert known.known_fit(spectra, wrong, waveform, timing) is None


@pytest.mark.parametrize("mode", MODES.values(), ids=list(MODES))
def test_each_mode_holds_just_above_the_snr_that_it_states_and_not_far_below(mode):
    at = {"channel": "flat", "seed": mode.number}
    assert len(stream(mode.name, 30, snr_db=mode.least_snr_db + 0.2, **at).lost()) <= 1
    assert len(stream(mode.name, 4, snr_db=mode.least_snr_db - 1.5, **at).lost()) >= 3


def test_a_channel_that_jumps_is_acquired_anew_although_the_budget_is_low():
    link, rng = bo.Link(mode="16qam-1/2"), np.random.default_rng(0)
    sent = bo.Transmitter(link).send(rng.bytes(20 * 500))[0]
    cut = 4 * frame_of(link.waveform, MODES[link.mode], 500).blocks * link.waveform.block_length
    sent[cut:] = np.convolve(sent[cut:], [0.3, 0, 0, 0.5j, 0, 0, -0.8])[:-6]
    receiver = bo.Receiver(bo.Link(mode="auto"))
    receiver._demodulator.budget.spend(127_000)
    packets = receiver.push(sent + 0.01 * noise(rng, len(sent))) + receiver.finish()
    assert len(packets) >= 18


def test_a_faint_streams_headers_are_as_sure_as_its_packets():
    assert len(stream("bpsk-1/3", 200, snr_db=-4.9, channel="flat").lost()) <= 2


@pytest.mark.parametrize(
    ("mode", "size", "snr_db", "count"),
    [("qpsk-1/2", 96, 2.5, 150), ("bpsk-1/4", 20, -4.5, 40), ("64qam-5/6", 1500, 18, 40)],
)
def test_lone_bursts_on_white_noise(mode, size, snr_db, count):
    assert bursts_lost(count, mode, size, channel="flat", snr_db=snr_db) <= 1


@pytest.mark.parametrize("name", PRESETS)
def test_bursts_of_any_mode_and_length_on_their_own_channels(name):
    assert bursts_lost(60, name=name, channel="rayleigh", snr_db=25 + 4 * (name == "sc")) <= 1


def test_senders_that_follow_each_other_closely_or_start_over_a_weak_one():
    assert bursts_lost(60, snr_db=25, scatter={"gaps": (0, 0)}) <= 1
    assert bursts_lost(60, snr_db=25, scatter={"gaps": (0, 160), "power_range_db": 20}) <= 2
    weak = bo.Transmitter(bo.Link(mode="bpsk-1/2")).send(bytes(200))
    assert bursts_lost(30, "qpsk-1/2", 96, snr_db=22, scatter={"weak": weak}) <= 1


def test_the_mode_changes_from_packet_to_packet_under_one_lock():
    rng, sender, parts = np.random.default_rng(2), bo.Transmitter(bo.Link(mode="qpsk-1/2")), []
    sent = [(str(rng.choice(list(MODES))), rng.bytes(rng.integers(0, 700))) for _ in range(40)]
    for index, (mode, payload) in enumerate(sent):
        sender.mode = mode
        parts.append(sender.send_packet(bo.Packet(1, index, False, payload)))
    settings = ChannelSettings("rayleigh", 27, seed=2)
    samples = scatter_bursts([np.hstack([*parts, sender.end_burst()])], preset("default"), settings)
    packets, receiver = receive(samples[0])
    assert [(one.mode, one.payload) for one in packets] == sent and receiver.acquisitions == 1


@pytest.mark.parametrize(("mode", "snr_db"), [("bpsk-1/4", -4), ("qpsk-1/2", 2), ("64qam-3/4", 30)])
def test_a_packet_tells_its_mode_snr_offset_and_time(mode, snr_db):
    transfer = stream(mode, 6, channel="flat", snr_db=snr_db, cfo=-1.3, delay=777)
    packets, receiver = receive(transfer.samples)
    length = 80 * (transfer.link.header_blocks + transfer.link.frame_blocks)
    assert receiver.status.mode == mode and len(packets) == 6
    assert np.mean([one.snr_db for one in packets]) == pytest.approx(snr_db, abs=0.5)
    for index, packet in enumerate(packets):
        assert packet.mode == mode and packet.cfo == pytest.approx(-1.3, abs=0.015)
        assert packet.position == pytest.approx(777 + index * length, abs=40)
    assert packets[0] == (*packets[0],) and len(packets[0]) == 4


@pytest.mark.parametrize(
    ("mode", "snr_db"), [("bpsk-1/3", -3), ("bpsk-1/2", 20), ("64qam-5/6", 25)]
)
def test_a_late_start_loses_only_the_frame_that_it_cuts(mode, snr_db):
    transfer = stream(mode, 5, channel="flat", snr_db=snr_db, delay=0)
    length = 80 * (transfer.link.header_blocks + transfer.link.frame_blocks)
    for share in 0.2, 0.55, 0.9:
        packets = receive(transfer.samples[:, int(share * length) :])[0]
        assert [one.sequence for one in packets] == [1, 2, 3, 4]


def test_a_frame_that_breaks_off_hides_no_later_one():
    sender = bo.Transmitter(bo.Link(packet_size=60_000, mode="qpsk-1/2"))
    parts = [
        sender.send(bytes(60_000))[:, :5000],
        *(sender.send(bytes([n]) * 50) for n in range(9)),
    ]
    samples = scatter_bursts(parts, preset("default"), ChannelSettings(snr_db=20))[0]
    receiver = bo.Receiver(bo.Link(mode="auto"))
    # They come long before the first frame would have ended.
    packets = receiver.push(samples) + receiver.push(noise(np.random.default_rng(0), 1, 40_000))
    assert [one.payload[0] for one in packets] == list(range(9))


def test_the_result_does_not_depend_on_how_the_input_is_cut():
    samples = np.hstack(
        [bursts(6, "bpsk-1/3", 40, channel="flat", snr_db=-3)[0], bursts(12, snr_db=16)[0]]
    )
    whole = [(one, vars(one)) for one in receive(samples)[0]]
    assert len(whole) > 12
    for step in 333, 4096:
        assert [(one, vars(one)) for one in receive(samples, step=step)[0]] == whole


@pytest.mark.parametrize("name", ["default", "zp"])
@pytest.mark.parametrize(
    "fault",
    [
        {"echo_db": 0, "echo_delay": 16},
        {"echo_db": -8, "echo_delay": 20},
        {"impulse_db": 20},
        {"settling_gain_db": 10},
        {"settling_cfo": 0.2},
        {"cfo_step": 0.1, "carrier_step_at": 700},
        {"lose_every": 1500},
        {"tone_db": 14, "tone_hop": 20_000},
        {"clock_ppm": 800},
    ],
    ids=str,
)
def test_rough_air(name, fault):
    air = {"faults": Faults(**fault), "channel": "flat" if "echo_db" in fault else "rayleigh"}
    assert bursts_lost(15, "qpsk-1/2", 96, name=name, snr_db=22, **air) <= 1
    assert len(stream("16qam-1/2", 10, name, snr_db=24, **air).lost()) <= 2


@pytest.mark.parametrize(
    ("mode", "size", "snr_db"),
    [("bpsk-1/4", 500, -4.5), ("qpsk-1/2", 500, 1.2), ("64qam-5/6", 1500, 18)],
)
def test_a_sample_clock_that_is_off_costs_no_margin(mode, size, snr_db):
    for seed, clock_ppm in enumerate([50, -120]):
        air = {"channel": "flat", "snr_db": snr_db, "faults": Faults(clock_ppm=clock_ppm)}
        transfer = stream(mode, 10, size=size, seed=seed, **air)
        assert transfer.lost() == [] and transfer.receiver.acquisitions == 1
        assert transfer.receiver.status.clock_ppm == pytest.approx(clock_ppm, abs=15)


@pytest.mark.parametrize("name", PRESETS)
def test_swapped_i_and_q(name):
    packets, receiver = receive(1j * stream("16qam-1/2", 4, name, snr_db=24).samples.conj(), name)
    assert len(packets) == 4 and receiver.status.swapped


def test_fast_fading():
    air = {"channel": "rayleigh-12", "snr_db": 20, "doppler": 200}
    assert sum(len(stream("qpsk-1/2", 30, seed=seed, **air).lost()) for seed in range(3)) <= 2


def test_the_decoded_bits_improve_the_channel(monkeypatch):
    samples = bursts(60, "16qam-1/2", 96, channel="flat", snr_db=5.0)[0]
    with_feedback = len(receive(samples, long_search=True)[0])
    monkeypatch.setattr(following, "_FEEDBACK_ROUNDS", 0)
    assert with_feedback > len(receive(samples, long_search=True)[0]) + 3


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize(
    ("method", "name", "receivers"),
    [
        ("covariance-ml", "default", 1),
        ("cp-repetition", "sc", 1),
        ("zp-subspace", "mimo-zp", 3),
        ("zp-scm", "zp", 1),
        ("grouping", "default", 2),
        ("semi-blind", "default", 2),
    ],
)
def test_any_method_carries_it(method, name, receivers, refine):
    transfer = stream("qpsk-3/4", 8, name, channel="rayleigh-4", snr_db=30, receivers=receivers)
    assert transfer.lost(method=method, refine=refine) == []
    assert transfer.receiver.locks_by_method == {method: 1}


def test_the_header_does_not_lend_its_channel_to_a_method(register):
    register("guess", random_taps)
    transfer = stream("qpsk-1/2", 4, snr_db=25)
    assert transfer.lost(method="guess", refine=False) == [0, 1, 2, 3]
    with pytest.warns(UserWarning, match="guess did not give the lock: decoded-cells did"):
        assert transfer.lost(method="guess") == []


@pytest.mark.parametrize(
    ("name", "mode", "snr_db", "options"),
    [
        ("default", "64qam-2/3", 26, {"method": "cp-repetition"}),
        ("default", "bpsk-1/3", -1, {"method": "cp-repetition"}),
        ("default", "qpsk-1/2", 25, {"method": "covariance-ml", "refine": False, "interval": 100}),
        ("zp", "16qam-1/2", 25, {"method": "zp-subspace", "equaliser": "block-mmse"}),
        ("sc", "qpsk-3/4", 25, {"method": "cp-repetition"}),
        ("mimo-zp", "16qam-1/2", 25, {"method": "zp-scm"}),
    ],
)
def test_the_stages_carry_a_stream(name, mode, snr_db, options):
    transfer, statuses = stream(mode, 10, name, channel="rayleigh-4", snr_db=snr_db), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if snr_db < 0 else "error")
        link = bo.Link(preset(name), mode="auto")
        packets = run_stages(link, transfer.samples, statuses=statuses, **options)[0]
    assert b"".join(one.payload for one in packets) == transfer.data
    assert packets[-1].mode == mode and packets[-1].snr_db == pytest.approx(snr_db, abs=3)


@pytest.mark.filterwarnings("ignore")
def test_the_stages_carry_bursts_of_any_mode():
    samples, sent = bursts(12, snr_db=25)
    packets = run_stages(bo.Link(mode="auto"), samples, "cp-repetition")[0]
    assert [(one.mode, one.payload) for one in packets] == sent


@pytest.mark.parametrize(
    ("mode", "air", "cause", "words"),
    [
        ("64qam-5/6", {"snr_db": 11}, "too weak", "where 64qam-5/6 needs"),
        ("bpsk-1/4", {"snr_db": -9}, "too weak", "where bpsk-1/4 needs"),
        ("64qam-5/6", {"snr_db": -5}, "too weak", "only a slow mode's header"),
        ("64qam-5/6", {"snr_db": 35, "faults": Faults(clip_db=1)}, "distortion", "overloaded"),
        (None, {"snr_db": 20}, "link options", "an earlier format"),
    ],
)
def test_the_diagnosis_names_the_cause(mode, air, cause, words):
    packets, receiver = receive(stream(mode, 12, channel="flat", **air).samples)
    diagnosis = receiver.diagnosis()
    assert not packets and diagnosis.cause == cause and words in diagnosis.message
