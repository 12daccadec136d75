"""Without refinement the covariance carries the link, with an estimate at every interval."""

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.acquisition.estimators import ChannelStep, OffsetStep
from blindofdm.acquisition.result import SignalState
from blindofdm.covariance import CovarianceAccumulator
from blindofdm.simulation import Faults
from blindofdm.simulation.static import complex_normal
from blindofdm.stages.averaging import CovarianceAveraging
from blindofdm.stages.channel_estimation import ChannelEstimation
from blindofdm.stages.offset import OffsetCorrection, OffsetEstimation
from blindofdm.stages.resolution import Resolution
from blindofdm.stages.synchronisation import Synchroniser
from blindofdm.tracking.renewal import Renewal
from blindofdm.tracking.tracker import Tracker, TrackerOptions
from blindofdm.waveform.framing import frequency_response
from stage_chain import run_stage, run_stages, through_channel

LINK, PERIOD = bo.Link(), 80


def heard(packets, link=LINK, receivers=1, **changes):
    data = np.random.default_rng(0).bytes(packets * link.packet_size)
    return through_channel(link, bo.Transmitter(link).send(data), receivers, **changes)


def received(samples, link=LINK, **choices):
    receiver = bo.Receiver(link, len(samples), refine=False, **choices)
    return receiver.push(samples) + receiver.finish()


@pytest.mark.parametrize("interval", [1, 4, 20, 100])
def test_the_receiver_estimates_at_the_interval(interval, monkeypatch):
    counts, estimate = [], ChannelStep.estimate
    monkeypatch.setattr(
        ChannelStep,
        "estimate",
        lambda step, covariance: counts.append(covariance.blocks) or estimate(step, covariance),
    )
    assert len(received(heard(6), interval=interval)) == 6
    assert set(np.diff(counts)) == {interval} and len(counts) >= 200 // interval


@pytest.mark.parametrize("interval", [1, 4, 20, 100, 200])
def test_the_chain_estimates_at_the_interval(interval):
    packets, trace = run_stages(LINK, heard(8), "covariance-ml", interval=interval, refine=False)
    assert len(packets) == 8
    for stage, name in (3, "covariance"), (4, "estimate"):
        tags = [tag for tag in trace[stage][1] if tag.key == f"blindofdm_{name}"]
        assert tags[0].offset == 0 and len(tags) >= 600 // interval
        assert set(np.diff([tag.value["blocks"] for tag in tags])) == {interval}
        assert set(np.diff([tag.offset for tag in tags[1:]])) == {interval * PERIOD}


def test_the_resolver_follows_an_offset_that_is_estimated_every_few_blocks():
    step, statuses = ChannelStep(LINK.cells, "covariance-ml"), []
    resolution, stream = Resolution(LINK, refine=False), (heard(8), [])
    resolution.on_report = statuses.append
    for stage in (
        Synchroniser(LINK.waveform),
        OffsetEstimation(OffsetStep(LINK.waveform), 0.95, 16),
        OffsetCorrection(LINK.waveform),
        CovarianceAveraging(CovarianceAccumulator(step.statistic, 0.99), 50),
        ChannelEstimation(step),
    ):
        stream = run_stage(stage, *stream)
    assert sum(tag.key == "blindofdm_cfo" for tag in stream[1]) == 8 * 83 // 16
    run_stage(resolution, *stream)
    assert all(one["locked"] and abs(one["cfo"] - 2.3) < 0.002 for one in statuses)


@pytest.mark.parametrize(
    ("preset", "receivers", "changes"),
    [
        ("default", 1, {"channel": "rayleigh-12", "snr_db": 13, "doppler": 2}),
        ("default", 1, {"channel": "epa", "snr_db": 20}),
        ("default", 1, {"snr_db": 200}),
        ("default", 1, {"faults": Faults(clock_ppm=-40, dc_spur_db=-6)}),
        ("zp", 1, {"channel": "rayleigh", "doppler": 2}),
        ("sc", 1, {"channel": "rayleigh", "doppler": 2}),
        ("mimo-zp", 2, {"snr_db": 25, "doppler": 2}),
    ],
    ids=["fading", "epa", "no noise", "clock", "zp", "sc", "mimo-zp"],
)
def test_covariance_ml_carries_a_file(preset, receivers, changes):
    link = bo.Link(bo.Waveform.preset(preset))
    samples = heard(30, link, receivers, **changes)
    assert len(received(samples, link)) == 30
    assert len(run_stages(link, samples, "covariance-ml", interval=100, refine=False)[0]) == 30


def test_a_channel_that_moves_needs_the_new_estimates():
    samples = heard(40, doppler=5)

    def delivered(interval):
        return len(run_stages(LINK, samples, "covariance-ml", interval=interval, refine=False)[0])

    assert delivered(50) == 40 and delivered(65536) < 30


def test_the_estimates_do_not_depend_on_how_the_stream_is_cut():
    samples, responses = heard(12, doppler=2), []
    for size in 777, 1 << 20:
        receiver = bo.Receiver(LINK, refine=False, interval=37)
        for part in np.split(samples, range(size, samples.shape[1], size), axis=1):
            receiver.push(part)
        receiver.finish()
        responses.append(receiver.status.response)
    np.testing.assert_allclose(*responses, atol=1e-6)


@pytest.mark.parametrize(
    ("transmitters", "ambiguity"), [(1, "phase"), (1, "matrix"), (2, "unitary"), (2, "matrix")]
)
def test_a_renewal_takes_the_held_channels_matrix_and_delay(transmitters, ambiguity):
    link, rng = bo.Link(LINK.waveform.replace(transmitters=transmitters)), np.random.default_rng(1)
    taps, change, other = complex_normal(rng, (3, 8, 2, transmitters))
    held = frequency_response(taps, link.waveform)
    start = SignalState(0, 0.0, 0.0, held.transpose(1, 2, 0), 0.01, np.zeros(2))
    tracker = Tracker(link.waveform, start, TrackerOptions(hold_channel=True))
    matrix = complex_normal(rng, (transmitters, transmitters))
    matrix = matrix if ambiguity == "matrix" else np.linalg.qr(matrix)[0]

    def renew(new):
        late = np.pad(new @ matrix, ((3, 0), (0, 0), (0, 0)))
        return Renewal(link.cells).renew(tracker, bo.ChannelEstimate(late, "", 1, 0, ambiguity))

    assert not renew(other)
    np.testing.assert_allclose(tracker.response, held, rtol=1e-5)
    assert renew(taps + 0.05 * change)
    moved = frequency_response(taps + 0.05 * change, link.waveform)
    assert np.linalg.norm(tracker.response - moved) < 0.7 * np.linalg.norm(held - moved)
