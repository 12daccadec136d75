"""The stages alone, with no scheduler."""

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.link.transmitter import transmit_gain
from blindofdm.simulation import Faults
from blindofdm.stages.averaging import CovarianceAveraging
from blindofdm.stages.channel_estimation import ChannelEstimation
from blindofdm.stages.offset import OffsetCorrection
from blindofdm.stages.resolution import Resolution
from blindofdm.stages.stage import Tag
from stage_chain import run_stage, run_stages, through_channel

DATA = np.random.default_rng(3).bytes(3000)
LINK = bo.Link()


def heard(link=LINK, receivers=1, data=DATA, **changes):
    return through_channel(link, bo.Transmitter(link).send(data), receivers, **changes)


def joined(packets):
    return b"".join(packet.payload for packet in packets)


def noted(tags, name):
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
    tags = run_stage(ChannelEstimation(LINK, "semi-blind", order=2), samples)[1]
    found = noted(tags, "estimate")[0]["taps"] / transmit_gain(LINK.waveform)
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


def test_later_stages_start_from_the_estimate():
    samples = heard(data=DATA[:1000])
    trace = run_stages(LINK, samples, "cp-repetition")[1]
    items, tags = trace[4]
    # Two pilots can show only a flat channel, from which refinement does not recover.
    assert run_stages(LINK, samples, "pilot-ls")[0] == []
    assert joined(run_stages(LINK, samples, "pilot-ls", search=True)[0]) == DATA[:1000]
    bare = [tag for tag in tags if tag.key != "blindofdm_estimate"]
    assert noted(trace[5][1], "channel")
    assert not noted(run_stage(Resolution(LINK), items, bare)[1], "channel")


def test_the_estimator_uses_the_accumulated_covariance():
    items, tags = run_stages(LINK, heard(), "cp-repetition")[1][2]

    def taps(method, forgetting):
        estimator = bo.ChannelEstimator(LINK.waveform, method, forgetting=forgetting)
        averaged = run_stage(CovarianceAveraging(estimator.accumulator), items, tags)
        found = run_stage(ChannelEstimation(LINK, "cp-repetition", order=16), *averaged)[1]
        return noted(found, "estimate")[-1]["taps"]

    batch = bo.estimate_channel(items, LINK.waveform, "cp-repetition", 16, forgetting=0.95).taps
    np.testing.assert_allclose(np.abs(taps("cp-repetition", 0.95)), np.abs(batch), atol=1e-6)
    assert not np.allclose(np.abs(taps("cp-repetition", 1)), np.abs(batch), atol=1e-4)
    with pytest.warns(UserWarning, match="averages the samples itself"):
        np.testing.assert_allclose(np.abs(taps("auto", 0.95)), np.abs(batch), atol=1e-6)


def test_a_setting_that_cannot_be_identified_is_refused():
    with pytest.raises(bo.InputError, match="more receivers than transmitters"):
        run_stages(LINK, heard(), "grouping")


def test_the_corrector_changes_frequency_at_the_note_and_keeps_the_phase():
    tags = [Tag(100, "blindofdm_cfo", {"offset": 1.5})]
    stage = OffsetCorrection(LINK.waveform, 0.25)
    turned = run_stage(stage, np.ones((1, 300), np.complex64), tags, size=64)[0][0]
    steps = -np.angle(turned[1:] / turned[:-1]) * 64 / (2 * np.pi)
    np.testing.assert_allclose(steps, [0.25] * 100 + [1.75] * 199, atol=1e-4)
