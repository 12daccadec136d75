"""Late echoes and radios that misbehave, through the whole receiver."""

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.simulation import ChannelSettings, Faults
from blindofdm.simulation.bursts import scatter_bursts
from blindofdm.waveform import MODULATIONS, PRESETS
from link_trials import Transfer

preset = bo.Waveform.preset
ONE_PATH = np.ones((1, 1, 1))


def bursts_lost(count, waveform=None, size=96, scatter=None, **settings):
    link, rng = bo.Link(waveform or preset("default"), framing="burst"), np.random.default_rng(size)
    messages, transmitter = [rng.bytes(size) for _ in range(count)], bo.Transmitter(link)
    drawn = ChannelSettings(**{"snr_db": 22} | settings)
    sent = map(transmitter.send, messages)
    samples = scatter_bursts(sent, link.waveform, drawn, **scatter or {})[0]
    receiver = bo.Receiver(link, len(samples))
    return len(set(messages) - {one.payload for one in receiver.push(samples) + receiver.finish()})


@pytest.mark.parametrize("name", ["default", "zp"])
@pytest.mark.parametrize(
    ("level_db", "delays"), [*((db, range(1, 17)) for db in (-6, -3, 0, 3)), (-8, range(17, 23))]
)
def test_two_paths_at_every_delay(name, level_db, delays):
    link, in_bursts, in_streams = bo.Link(preset(name)), [], []
    for delay in delays:
        air = {"channel": ONE_PATH, "faults": Faults(echo_db=level_db, echo_delay=delay)}
        in_bursts.append(bursts_lost(20, link.waveform, seed=delay, **air))
        in_streams += Transfer.through(delay, link, 2000, snr_db=22, **air).lost()
    assert max(in_bursts) <= 1 and sum(in_bursts) <= 3 and in_streams == []


@pytest.mark.parametrize("name", ["default", "zp"])
def test_an_echo_that_puts_a_null_on_both_pilots(name):
    taps = np.r_[1, np.zeros(15), -1j][:, None, None]
    assert Transfer.through(3, bo.Link(preset(name)), 5000, snr_db=22, channel=taps).lost() == []


KINDS = [
    {"settling_gain_db": 10},
    {"settling_power_db": -10},
    {"settling_cfo": 0.2},
    {"cfo_step": 0.1, "carrier_step_at": 700},
    {"phase_step": 1.0, "carrier_step_at": 900},
    {"lose_every": 1000},
    {"repeat_every": 1100},
    {"clock_ppm": 900},
]


@pytest.mark.parametrize("name", ["default", "zp"])
@pytest.mark.parametrize("fault", KINDS, ids=str)
def test_a_radio_that_changes_during_a_burst(name, fault):
    for size, count in (96, 20), (500, 10):
        assert bursts_lost(count, preset(name), size, faults=Faults(**fault)) <= count // 10


@pytest.mark.parametrize("weak_db", [-15, -20])
def test_a_strong_burst_over_a_weak_one(weak_db):
    weak = bo.Transmitter(bo.Link(framing="burst")).send(bytes(96))
    assert bursts_lost(40, snr_db=28, scatter={"weak": weak, "weak_db": weak_db}) <= 2


@pytest.mark.parametrize("modulation", MODULATIONS)
@pytest.mark.parametrize("name", PRESETS)
def test_every_preset_carries_clean_bursts(name, modulation):
    waveform = preset(name, modulation=modulation)
    assert bursts_lost(8, waveform, snr_db=50, receivers=2 * waveform.transmitters - 1) == 0


@pytest.mark.parametrize(
    "air",
    [
        {"channel": "rayleigh-12", "doppler": 3000},
        {"channel": ONE_PATH, "faults": Faults(echo_db=0, echo_delay=45)},
        {"faults": Faults(drops=[(at, 37) for at in range(300, 40_000, 900)])},
    ],
    ids=["fading", "echo", "drops"],
)
def test_rough_air_is_not_blamed_on_the_link_options(air):
    transfer = Transfer.through(1, size=2500, snr_db=25, delay=0, **air)
    assert len(transfer.lost()) == 5
    assert transfer.receiver.diagnosis().cause in ("distortion", "too weak")


def test_another_modulation_is_named():
    transfer = Transfer.through(2, bo.Link(preset("default", modulation="16qam")), snr_db=25)
    receiver = bo.Receiver()
    assert receiver.push(transfer.samples) + receiver.finish() == []
    assert "look like 16qam" in receiver.diagnosis().message
