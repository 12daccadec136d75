"""The front end by itself and under the link: impulses, a skew of Q, and tones that move."""

import logging

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.simulation import Channel, ChannelSettings, Faults
from blindofdm.simulation.neighbours import fsk_station, tone
from blindofdm.sync.front_end import FrontEnd
from link_trials import Transfer, noise
from stage_chain import run_stages

preset = bo.Waveform.preset
IMPULSES = Faults(impulse_db=20)
HOPS = Faults(tone_db=14, tone_hop=20_000)
LATE_Q = Faults(q_delay=1)


def mended(samples, waveform=None, piece=1 << 20, survey=False):
    """Return the front end, and the samples as it gives them while they come."""
    front, parts, position = FrontEnd(waveform or preset("default"), len(samples)), [], 0
    surveying = front.survey(4000) if survey else iter(())
    for first in range(0, samples.shape[1], piece):
        front.push(samples[:, first : first + piece])
        if next(surveying, True) and front.readable > position:
            parts.append(front.read(position, position := front.readable).copy())
    front.finish()
    return front, np.hstack([*parts, front.read(position, front.end)])


def with_and_without(faults, **settings):
    """Return both at unit signal power."""
    pair = [Transfer.through(1, size=4000, faults=one, **settings) for one in (faults, Faults())]
    return [one.samples / np.sqrt(one.channel.received_power) for one in pair]


def bursts(link, count=12, gap=1500, **settings):
    transmitter, rng = bo.Transmitter(link), np.random.default_rng(0)
    sent = [np.pad(transmitter.send(rng.bytes(96)), ((0, 0), (gap, 99))) for _ in range(count)]
    channel = Channel(ChannelSettings(**settings), link.waveform, transmitter.power)
    return channel.process(np.hstack(sent))


@pytest.mark.parametrize("name", ["default", "zp"])
@pytest.mark.parametrize(("level_db", "length"), [(40, 1), (20, 10), (10, 40), (40, 40)])
def test_impulses_are_blanked_and_little_else(name, level_db, length):
    faults = Faults(impulse_db=level_db, impulse_length=length, impulse_interval=700)
    spoiled, clean = with_and_without(faults, link=bo.Link(preset(name)))
    zeroed, impulses = mended(spoiled, preset(name))[1] == 0, np.abs(spoiled - clean) ** 2
    assert impulses[zeroed].sum() > 0.9 * impulses.sum()
    assert zeroed.sum() < 1.5 * np.count_nonzero(impulses)


@pytest.mark.parametrize("name", ["default", "zp", "sc"])
@pytest.mark.parametrize(
    "faults",
    [
        Faults(),
        Faults(gain_step_db=20, gain_step_at=2300),
        Faults(gain_step_db=-20, gain_step_at=2300),
        Faults(settling_gain_db=20, settling_time=200),
        Faults(settling_power_db=10, settling_time=50),
    ],
)
def test_peaks_starts_and_steps_are_not_blanked(name, faults):
    link = bo.Link(preset(name), framing="burst")
    samples = bursts(link, 30, channel=[1, 1], snr_db=30, faults=faults)
    np.testing.assert_array_equal(mended(samples, link.waveform)[1], samples)


@pytest.mark.parametrize("name", ["default", "zp", "sc"])
@pytest.mark.parametrize("delay", [-1, 0, 1])
@pytest.mark.parametrize(("channel", "cfo"), [("flat", 0), ("flat", 0.25), ("rayleigh", -1.6)])
def test_the_delay_of_q_is_found_and_undone(name, delay, channel, cfo):
    link = bo.Link(preset(name))
    spoiled, clean = with_and_without(Faults(q_delay=delay), link=link, channel=channel, cfo=cfo)
    front, samples = mended(spoiled, link.waveform, survey=True)
    assert front.q_delay == delay
    # The simulator makes Q early by delaying I.
    np.testing.assert_allclose(samples[:, 1:-1], np.roll(clean, delay < 0)[:, 1:-1], atol=1e-5)


def test_no_skew_is_seen_in_noise_stations_or_a_weak_signal():
    rng, count = np.random.default_rng(3), 200_000
    weak = Transfer.through(3, size=15_000, snr_db=3, cfo=0).samples
    sweep = Transfer.through(3, size=15_000, faults=Faults(tone_db=5, tone_sweep=10)).samples
    quiet = noise(rng, 1, count)
    for samples in quiet, quiet + 10 * fsk_station(count, 2e6, 3e5, rng), weak, sweep:
        front = mended(samples)[0]
        for position in range(0, 180_000, 20_000):
            list(front.survey(position))
            assert front.q_delay == 0


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize(("rate", "tune"), [(2e6, 0), (2.048e6, 0), (2.4e6, 1e5)])
def test_a_skew_before_the_tuner_is_undone(rate, tune, swapped, caplog):
    transfer = Transfer.through(5, size=4000).recorded_at(rate, tune)
    samples = 1j * transfer.samples.conj() if swapped else transfer.samples
    transfer.samples = samples.real + 1j * np.roll(samples.imag, 1)
    with caplog.at_level(logging.INFO, "blindofdm"):
        assert transfer.lost(sample_rate=rate, link_rate=2e6, tune=tune) == []
    assert "Q is taken to be late by 1" in caplog.text
    assert transfer.receiver.status.snr_db == pytest.approx(20, abs=1)


@pytest.mark.parametrize("level_db", [0, 14, 25])
@pytest.mark.parametrize("moves", [{"tone_hop": 3000}, {"tone_hop": 20_000}, {"tone_sweep": 50}])
def test_a_moving_tone_leaves_an_error_far_below_the_signal(level_db, moves):
    spoiled, clean = with_and_without(Faults(tone_db=level_db, **moves), receivers=2)
    front, samples = mended(spoiled, survey=True)
    assert front.interferers and front.notch is None
    assert np.mean(np.abs(samples - clean) ** 2) < 0.01


def test_a_comb_of_tones_is_left_to_the_notch():
    transfer = Transfer.through(6, size=4000)
    for spacings in range(-30, 31, 10):
        transfer.add(tone, spacings + 0.3, 0)
    front = mended(transfer.samples, survey=True)[0]
    assert front.notch and len(front.interferers) == 7


def test_the_mended_samples_do_not_depend_on_the_cut():
    faults = Faults(impulse_db=25, impulse_interval=400, tone_db=5, tone_hop=5000, q_delay=1)
    samples = with_and_without(faults, receivers=2)[0]
    (front, whole), (_, cut) = (mended(samples, piece=size, survey=True) for size in (1 << 20, 97))
    assert front.q_delay and front.blanked and front.interferers
    np.testing.assert_array_equal(cut, whole)


@pytest.mark.parametrize("faults", [IMPULSES, HOPS, LATE_Q], ids=["impulses", "hops", "late_q"])
def test_streams_bursts_and_the_stages_get_through(faults):
    transfer = Transfer.through(7, cfo=0, faults=faults)
    assert len(transfer.lost()) <= 1
    assert len(run_stages(transfer.link, transfer.samples)[0]) >= 19
    link = bo.Link(preset("zp"), framing="burst")
    receiver = bo.Receiver(link)
    assert len(receiver.push(bursts(link, faults=faults)) + receiver.finish()) >= 11


def test_no_skew_is_seen_in_bursts_that_fill_little_of_a_fold():
    samples = bursts(bo.Link(framing="burst"), 40, gap=2900, snr_db=30)
    front = mended(samples)[0]
    for position in range(0, 160_000, 1100):
        list(front.survey(position))
        assert front.q_delay == 0
