import argparse
import dataclasses

import numpy as np
import pytest

from blindofdm import InputError, Waveform
from blindofdm.cli.channel_options import add_channel_options, channel_settings_from
from blindofdm.simulation import ChannelSettings, Faults


def parse(words):
    parser = argparse.ArgumentParser()
    add_channel_options(parser)
    return parser.parse_args(words.split())


def settings_from(words="", preset="default"):
    return channel_settings_from(parse(words), Waveform.preset(preset))


def test_options_reach_the_settings():
    words = "--channel 1,0,0.4j --snr -3 --cfo 0 --delay 0 --doppler 50Hz --sample-rate 2M --seed 4"
    faults = Faults(clock_ppm=-50, drops=[(100_000, 5), (7, 1)])
    expected = ChannelSettings((1, 0, 0.4j), -3, 0, 50, 2e6, faults=faults, seed=4)
    assert settings_from(f"{words} --clock-ppm -50 --drops 100k:5 --drops 7:1") == expected


def test_every_fault_has_an_option():
    assert {field.name for field in dataclasses.fields(Faults)} <= set(vars(parse("")))


def test_offset_and_start_are_drawn_from_the_seed():
    drawn = [settings_from(f"--seed {seed}") for seed in range(40)]
    assert -4 <= min(one.cfo for one in drawn) < -3 < 3 < max(one.cfo for one in drawn) <= 4
    assert len({one.delay for one in drawn}) > 35
    assert settings_from("--seed 7 --cfo 1") == drawn[7].replace(cfo=1)


@pytest.mark.parametrize(("preset", "count"), [("zp", 1), ("mimo-cp", 3), ("mimo-zp", 2)])
def test_receivers_default_to_the_fewest_that_will_do(preset, count):
    assert settings_from(preset=preset).receivers == count


def test_taps_come_from_a_file(tmp_path):
    path = tmp_path / "taps.npy"
    np.save(path, np.ones((2, 4, 1)))
    assert settings_from(f"--channel {path}").receivers == 4
    path.write_text("not an array")
    with pytest.raises(InputError, match="not a NumPy array"):
        settings_from(f"--channel {path}")
