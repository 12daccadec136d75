"""The stages alone, with no scheduler."""

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.acquisition.estimators import ChannelStep
from blindofdm.link.transmitter import transmit_gain
from blindofdm.simulation import ChannelSettings, Faults
from blindofdm.simulation.bursts import scatter_bursts
from blindofdm.stages.averaging import CovarianceAveraging
from blindofdm.stages.channel_estimation import ChannelEstimation
from blindofdm.stages.equalising import Equalising
from blindofdm.stages.framing import Deframing
from blindofdm.stages.offset import OffsetCorrection
from blindofdm.stages.resolution import Resolution
from blindofdm.stages.stage import Tag
from blindofdm.waveform.framing import frequency_response
from estimation_cases import SMALL, error_db, send
from own_estimators import random_taps
from stage_chain import run_stage, run_stages, through_channel

DATA = np.random.default_rng(3).bytes(3000)
LINK = bo.Link()


def heard(link=LINK, receivers=1, data=DATA, **changes):
    return through_channel(link, bo.Transmitter(link).send(data), receivers, **changes)


def joined(packets):
    return b"".join(packet.payload for packet in packets)


def tagged(tags, name):
    return [tag.value for tag in tags if tag.key == f"blindofdm_{name}"]


@pytest.mark.parametrize(
    ("preset", "receivers", "method", "cfo_method"),
    [
        ("default", 1, "auto", "auto"),
        ("default", 1, "cp-repetition", "prefix"),
        ("default", 1, "finite-alphabet", "esprit"),
        ("default", 2, "grouping", "covariance"),
        ("default", 2, "cp-block-matrix", "null-carriers"),
        ("zp", 1, "zp-scm", "auto"),
        ("sc", 1, "cp-repetition", "auto"),
        ("mimo-cp", 3, "cp-block-matrix", "auto"),
        ("mimo-zp", 3, "zp-subspace", "auto"),
    ],
)
def test_the_stages_deliver_a_file(preset, receivers, method, cfo_method):
    link = bo.Link(bo.Waveform.preset(preset))
    packets, _ = run_stages(link, heard(link, receivers), method, cfo_method)
    assert joined(packets) == DATA


def test_the_pilot_estimator_works_where_there_are_pilots_enough():
    link = bo.Link(bo.Waveform(pilot_carriers=range(-32, 32, 3)))
    assert joined(run_stages(link, heard(link, cfo=0.3), "pilot-ls")[0]) == DATA


def test_the_semi_blind_estimator_finds_its_pilots_in_mid_frame():
    taps = np.array([[1, 0.3j], [0.5j, -0.8], [-0.2, 0.4]])[..., None]
    samples = heard(receivers=2, channel=taps, cfo=0, delay=0)[:, 17 * 80 :]
    tags = run_stage(
        ChannelEstimation(ChannelStep(LINK.cells, "semi-blind", {"order": 2})), samples
    )[1]
    found = tagged(tags, "estimate")[0]["taps"] / transmit_gain(LINK.waveform)
    np.testing.assert_allclose(found, taps, atol=0.05)


@pytest.mark.parametrize("seed", range(8))
def test_the_semi_blind_estimator_finds_the_delay_that_the_synchroniser_leaves(seed):
    samples = heard(receivers=2, data=DATA[:1000], channel="rayleigh", seed=seed)
    assert joined(run_stages(LINK, samples, "semi-blind")[0]) == DATA[:1000]


def test_the_output_does_not_depend_on_the_cut():
    samples = heard()
    whole, pieces = (run_stages(LINK, samples, "cp-repetition", size=n)[1] for n in (10**6, 77))
    for (items, tags), (other_items, other_notes) in zip(whole, pieces):
        np.testing.assert_array_equal(items, other_items)
        np.testing.assert_equal(tags, other_notes)


def test_bursts_in_noise_lose_neither_their_first_nor_their_last_packet():
    transmitter, gap = bo.Transmitter(), np.zeros((1, 5017), np.complex64)
    sent = np.hstack([transmitter.send(DATA[:600]), gap, transmitter.send(DATA[600:]), gap])
    faults = Faults(clock_ppm=40, dc_spur_db=-6, non_finite=[(9000, 2)])
    packets, _ = run_stages(LINK, through_channel(LINK, sent, faults=faults), "finite-alphabet")
    assert joined(packets) == DATA


@pytest.mark.parametrize("level", [0, 1])
def test_noise_and_silence_give_nothing(level):
    noise = level * np.random.default_rng(4).standard_normal((1, 60_000), np.float32)
    packets, trace = run_stages(LINK, noise.view(np.complex64))
    assert packets == [] and trace[0][0].size == 0


def lost(packets, data):
    assert all(data[500 * packet.sequence :].startswith(packet.payload) for packet in packets)
    return len(data) // 500 - len({packet.sequence for packet in packets})


@pytest.mark.parametrize("preset", ["default", "zp"])
@pytest.mark.parametrize(
    "settings",
    [
        ChannelSettings("rayleigh", 15),
        ChannelSettings([1], 22, faults=Faults(echo_db=3, echo_delay=14)),
    ],
    ids=["rayleigh", "two paths"],
)
def test_the_stages_deliver_the_bursts_of_many_senders(preset, settings):
    link = bo.Link(bo.Waveform.preset(preset), packet_size=1500, framing="burst")
    messages = [DATA[size : 2 * size] for size in (96, 1, 1500, 97, 300, 2, 95, 40)]
    bursts = map(bo.Transmitter(link).send, messages)
    samples = scatter_bursts(bursts, link.waveform, settings)[0]
    for size in 50_000, 777:
        packets = run_stages(link, samples, "finite-alphabet", size=size)[0]
        assert [packet.payload for packet in packets] == messages


def test_the_status_tells_a_lock_from_decoding():
    sent = bo.Transmitter().send(LONG[:5000])
    blocks = sent.reshape(-1, 80)
    # The pilots stay, and the data of the second half are those of other blocks.
    spectra = np.fft.fft(blocks[:, 16:])
    spectra[415:, LINK.waveform.data_carriers] = spectra[:414:-1, LINK.waveform.data_carriers]
    blocks[:] = np.fft.ifft(spectra)[:, np.arange(-16, 64)]
    run_stages(LINK, through_channel(LINK, sent), "cp-repetition", statuses=(statuses := []))
    states = [(status["locked"], status["decoding"]) for status in statuses]
    assert states[0] == (True, True) and states[-1] == (True, False)


def test_the_resolver_starts_from_the_estimate_and_says_when_it_could_not():
    samples, statuses = heard(data=DATA[:1000]), []
    items, tags = run_stages(LINK, samples, "cp-repetition", statuses=statuses)[1][4]
    assert {status["method"] for status in statuses} == {"cp-repetition"}
    # Two pilots can show only a flat channel, from which refinement does not recover.
    assert joined(run_stages(LINK, samples, "pilot-ls", statuses=statuses)[0]) == DATA[:1000]
    assert statuses[-1]["method"] == "finite-alphabet"
    bare = [tag for tag in tags if tag.key != "blindofdm_estimate"]
    assert not tagged(run_stage(Resolution(LINK), items, bare)[1], "channel")
    assert tagged(run_stage(Resolution(LINK, search=True), items, bare)[1], "channel")


def test_an_estimate_tag_needs_only_its_taps():
    items, tags = run_stages(LINK, heard(), "cp-repetition")[1][2]
    taps = bo.estimate_channel(items, LINK.waveform, "cp-repetition", 16).taps
    own = [Tag(tag.offset, "blindofdm_estimate", {"taps": taps}) for tag in tags]
    made = run_stage(Resolution(LINK, refine=False), items, sorted(tags + own, key=lambda t: t[0]))
    assert {tag.offset for tag in own} <= {tag.offset for tag in made[1] if "channel" in tag.key}
    with pytest.raises(bo.InputError, match="taps of shape"):
        run_stage(Resolution(LINK), items, [Tag(0, "blindofdm_estimate", {"taps": taps.T})])


@pytest.mark.filterwarnings("ignore:a segment reached the equaliser")
def test_without_refinement_the_estimate_decides_what_arrives(register):
    register("guess", random_taps)
    samples = heard(snr_db=30)
    assert joined(run_stages(LINK, samples, "cp-repetition", interval=128, refine=False)[0]) == DATA
    assert run_stages(LINK, samples, "guess", interval=128, refine=False)[0] == []


LONG = np.random.default_rng(5).bytes(30_000)


@pytest.mark.filterwarnings("ignore:a segment reached the equaliser")
@pytest.mark.parametrize(
    ("changes", "most_lost"),
    [
        ({"faults": Faults(clock_ppm=50)}, 0),
        ({"faults": Faults(clock_ppm=-200)}, 0),
        ({"faults": Faults(cfo_drift=0.5)}, 0),
        ({"faults": Faults(phase_noise=0.004)}, 0),
        ({"faults": Faults(drops=[(200_000, 1234)])}, 2),
        ({"faults": Faults(drops=[(200_000, 160)])}, 2),
        ({"faults": Faults(drops=[(200_000, 3)])}, 2),
        ({"faults": Faults(burst_length=250_000, silence=20_000)}, 1),
        ({"faults": Faults(lose_every=30_000)}, 0),
        ({"faults": Faults(cfo_step=0.3, phase_step=2)}, 1),
        ({"channel": [1], "faults": Faults(echo_db=3, echo_delay=16)}, 0),
        ({"channel": "rayleigh-12", "doppler": 5}, 0),
        ({"channel": "rayleigh-12", "doppler": 50}, 3),
    ],
    ids=[
        "clock",
        "fast clock",
        "drift",
        "phase noise",
        "gap",
        "gap of blocks",
        "tiny gap",
        "silence",
        "lost samples",
        "carrier step",
        "late echo",
        "5 Hz",
        "50 Hz",
    ],
)
def test_the_chain_tracks_between_estimates(changes, most_lost):
    packets, trace = run_stages(LINK, heard(data=LONG, **changes), "cp-repetition")
    assert lost(packets, LONG) <= most_lost
    starts = [tag for tag in tagged(trace[0][1], "segment") if not (tag["follows"] or tag["slip"])]
    assert len(tagged(trace[4][1], "estimate")) == len(starts) <= 2


def test_estimates_come_at_the_interval_though_segments_are_longer():
    samples = heard(receivers=2, data=LONG, snr_db=30, doppler=2)
    packets, trace = run_stages(LINK, samples, "grouping", interval=128, refine=False)
    assert joined(packets) == LONG
    assert max(tag["blocks"] for tag in tagged(trace[0][1], "segment")) >= 1024
    assert len(tagged(trace[4][1], "estimate")) == pytest.approx(60 * 83 / 128, abs=3)


def test_the_estimator_uses_the_accumulated_covariance():
    items, tags = run_stages(LINK, heard(), "cp-repetition")[1][2]

    def taps(method, forgetting):
        estimator = bo.ChannelEstimator(LINK.waveform, method, forgetting=forgetting)
        averaged = run_stage(CovarianceAveraging(estimator.accumulator, 10), items, tags)
        found = run_stage(ChannelEstimation(ChannelStep(LINK.cells, "cp-repetition")), *averaged)[1]
        return tagged(found, "estimate")[-1]["taps"]

    read = items[:, : items.shape[1] // 800 * 800]
    batch = bo.estimate_channel(read, LINK.waveform, "cp-repetition", 16, forgetting=0.95).taps
    assert error_db(taps("cp-repetition", 0.95), batch) < -45
    assert error_db(taps("cp-repetition", 1), batch) > -35
    with pytest.warns(UserWarning, match="averages the samples itself"):
        assert error_db(taps("auto", 0.95), batch) < -45


def test_a_signals_first_estimate_is_exactly_the_batch_one():
    items, tags = run_stages(LINK, heard(), "cp-repetition")[1][2]
    estimator = bo.ChannelEstimator(LINK.waveform, "cp-repetition", forgetting=0.95)
    averaged = run_stage(CovarianceAveraging(estimator.accumulator, 100), items, tags)
    found = run_stage(ChannelEstimation(ChannelStep(LINK.cells, "cp-repetition")), *averaged)[1]
    read = items[:, : 100 * LINK.waveform.block_length]
    batch = bo.estimate_channel(read, LINK.waveform, "cp-repetition", 16, forgetting=0.95).taps
    first = tagged(found, "estimate")[0]["taps"]
    np.testing.assert_allclose(np.abs(first), np.abs(batch), atol=1e-6)


def test_blocks_that_are_not_summed_would_have_been_forgotten():
    items = run_stages(LINK, heard(data=LONG), "cp-repetition")[1][2][0]
    estimator = bo.ChannelEstimator(LINK.waveform, "grouping", forgetting=0.99)
    last = run_stage(CovarianceAveraging(estimator.accumulator, 4096), items)[1][-1]
    assert last.value["blocks"] < 1100 < last.offset // 80
    estimator.reset()
    estimator.update(items[:, : last.offset + 80])
    whole = estimator.accumulator.covariance().values
    np.testing.assert_allclose(last.value["values"], whole, atol=1e-4 * np.abs(whole).max())


@pytest.mark.parametrize(("precoder", "transmitters"), [("sc", 1), ("ofdm", 2)])
def test_the_equaliser_stage_is_mmse_unless_told_otherwise(precoder, transmitters):
    waveform = SMALL.replace(precoder=precoder, transmitters=transmitters)
    sent = send(waveform, 128, receivers=transmitters, snr_db=8)
    gain = transmit_gain(waveform)
    response = frequency_response(sent.taps, waveform) / gain
    channel = {"response": response, "noise_variance": sent.noise_variance / gain**2}
    tags = [Tag(0, "blindofdm_channel", channel)]
    spectra = run_stage(Deframing(waveform), sent.samples.astype(np.complex64), tags)

    def error(*method):
        symbols = run_stage(Equalising(waveform, *method), *spectra)[0].transpose(1, 0, 2)
        return np.mean(np.abs(symbols - sent.symbols) ** 2)

    assert error() == error("mmse") < 0.8 * error("zf")


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("equaliser", ["block-mmse", "block-zf"])
def test_only_the_block_equalisers_carry_an_uncoded_link_over_a_null(equaliser, refine):
    link = bo.Link(bo.Waveform.preset("zp"), "none")
    null_on_carrier_5 = [1, -np.exp(2j * np.pi * 5 / 64)]
    samples = heard(link, channel=null_on_carrier_5, snr_db=42, cfo=0)
    assert run_stages(link, samples, "zp-subspace", refine=refine)[0] == []
    packets = run_stages(link, samples, "zp-subspace", equaliser=equaliser, refine=refine)[0]
    assert joined(packets) == DATA


def test_the_block_equalisers_need_zero_padding():
    with pytest.raises(bo.InputError, match="block-zf needs zero padding"):
        Equalising(LINK.waveform, "block-zf")


def test_a_setting_that_cannot_be_identified_is_refused():
    with pytest.raises(bo.InputError, match="more receivers than transmitters"):
        run_stages(LINK, heard(), "grouping")


def test_the_corrector_changes_frequency_at_the_note_and_keeps_the_phase():
    tags = [Tag(100, "blindofdm_cfo", {"offset": 1.5})]
    stage = OffsetCorrection(LINK.waveform, 0.25)
    turned = run_stage(stage, np.ones((1, 300), np.complex64), tags, size=64)[0][0]
    steps = -np.angle(turned[1:] / turned[:-1]) * 64 / (2 * np.pi)
    np.testing.assert_allclose(steps, [0.25] * 100 + [1.75] * 199, atol=1e-4)
