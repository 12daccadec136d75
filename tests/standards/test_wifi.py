"""`WifiDecoder` and `decode wifi`, from samples to a file that Wireshark reads."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import wifi_transmitter as tx
from blindofdm import InputError, WifiDecoder, recordings
from blindofdm.cli import main
from blindofdm.dsp.resampler import Resampler
from blindofdm.standards import PCAP_HEADER

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
import preamble_receiver
from wifi_frames import with_noise

ECHOES = 1, 0.3j, 0, 0.2
REAL = {
    "wifi_rates/a_36Mbps.cs16": 18,
    "wifi_rates/n_52Mbps.cs16": 21,
    "wifi_rates/n_7.2Mbps_short_guard.cs16": 17,
    "other/wifi_n_cable.cs16": 35,
    "other/wifi_a_15dB.cf32": 17,
    "unknown/wifi_bursts_20Msps.cs16": 12,
}


def decoded(samples, *settings, **options):
    decoder = WifiDecoder(*settings, **options)
    return decoder.push(samples) + decoder.finish()


def data(samples, *settings, **options):
    return [frame.data for frame in decoded(samples, *settings, **options)]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def few(rng):
    """Three frames, and their samples on air."""
    frames = [tx.data_frame(rng, length) for length in (200, 14, 90)]
    bursts = (
        tx.legacy(frames[0], 36),
        tx.legacy(frames[1], 24),
        tx.high_throughput(frames[2], 4, True),
    )
    return frames, tx.on_air(bursts, rng, 28, ECHOES, 0.2)


@pytest.mark.parametrize(("length", "cfo"), [(14, -0.7), (150, 0.3), (1500, 1.2)])
def test_every_rate_and_both_guards(rng, length, cfo):
    frames, bursts = zip(*tx.every_rate(rng, length))
    found = decoded(tx.on_air(bursts, rng, 30, ECHOES, cfo))
    assert tuple(frame.data for frame in found) == frames
    assert len({frame.rate for frame in found}) == 24
    assert all(
        abs(frame.cfo - cfo * 312.5e3) < 2e3 and abs(frame.snr_db - 30) < 3 for frame in found
    )


@pytest.mark.parametrize("spoiled_by", [0, 1])
def test_blind_reception_uses_no_training_field(rng, spoiled_by):
    frames, bursts = zip(*tx.every_rate(rng, 150))
    for index, burst in enumerate(bursts):
        training = np.r_[:320, 560:720] if index >= len(tx.LEGACY) else np.r_[:320]
        burst[training] = spoiled_by * np.exp(2j * np.pi * rng.random(len(training)))
    samples = tx.on_air(bursts, rng, 30, ECHOES, 0.3)
    assert tuple(data(samples, blind=True)) == frames


@pytest.mark.parametrize("blind", [False, True])
def test_the_frames_do_not_depend_on_the_cut_into_calls(few, rng, blind):
    samples, decoder = np.tile(few[1], 4), WifiDecoder(blind=blind)
    pieces = np.split(samples, np.sort(rng.integers(0, len(samples), 60)))
    found = [frame for piece in pieces for frame in decoder.push(piece)] + decoder.finish()
    assert found == decoded(samples, blind=blind) and len(found) == 12


@pytest.mark.parametrize(
    "fault",
    [
        np.conj,
        lambda samples: samples + 0.7,
        lambda samples: samples * 1e-7,
        lambda samples: np.r_[samples[:9], np.nan, samples[9:]],
        lambda samples: samples + 0.03 * np.exp(0.9j * np.arange(len(samples))),
    ],
    ids=["swapped", "spur", "faint", "not a number", "tone"],
)
def test_a_radios_faults(few, fault):
    assert data(fault(few[1])) == few[0]


def test_another_rate_and_centre_and_two_antennas(few):
    wide = Resampler(20 / 46, 1).process(few[1][None])
    wide = wide * np.exp(2j * np.pi * 7 / 46 * np.arange(wide.shape[1]))
    found = decoded(wide * [[0.1], [1j]], 46e6, tune=7e6, antennas=2)
    assert [frame.data for frame in found] == few[0]
    first = decoded(few[1])[1]
    assert found[1].time == pytest.approx(first.time, abs=2e-7)
    assert found[1].first_sample == pytest.approx(first.first_sample * 2.3, abs=8)


@pytest.mark.parametrize(("megabits", "snr_db"), [(6, 4), (54, 23)])
def test_the_longest_frame_with_a_clock_that_is_off(rng, megabits, snr_db):
    frame = tx.data_frame(rng, 4095)
    samples = tx.on_air([tx.legacy(frame, megabits)], rng, snr_db, ECHOES, 0.7)
    assert data(Resampler(1 + 40e-6, 1).process(samples[None])) == [frame]


def test_an_aggregate_gives_its_sound_frames(rng):
    frames = [tx.data_frame(rng, 501) for _ in range(4)]
    frames[2] = frames[2][:-1] + b"?"
    samples = tx.on_air([tx.high_throughput(tx.aggregate(frames), 7, True, True)], rng, 30)
    assert data(samples) == frames[:2] + frames[3:]
    assert [one.passed for one in decoded(samples, keep_failed=True)] == [True, True, False, True]


def test_what_is_not_supported_is_counted(rng):
    decoder, burst = WifiDecoder(), tx.high_throughput(bytes(99), 3, ldpc=True)
    assert decoder.push(tx.on_air([burst], rng, 20)) + decoder.finish() == []
    assert decoder.unsupported == {"LDPC": 1} and decoder.failed == 0


@pytest.mark.parametrize("blind", [False, True])
def test_noise_and_silence_give_nothing(rng, blind):
    for samples in tx.on_air([], rng, 0, gap=200_000), np.zeros(30_000), np.ones(9), []:
        assert decoded(samples, blind=blind, keep_failed=True) == []


def test_a_rate_that_cannot_hold_the_channel_is_refused():
    with pytest.raises(InputError, match="outside"):
        WifiDecoder(10e6)


@pytest.mark.parametrize(("name", "count"), REAL.items())
def test_real_frames_pass(captures, name, count):
    samples = recordings.read(captures / name).samples
    assert len(decoded(samples)) >= count
    assert len(decoded(samples, blind=True)) >= count - 3


def test_in_noise_as_many_real_frames_pass_as_with_a_preamble_receiver(captures):
    signals = (recordings.read(captures / name).samples.ravel() for name in list(REAL)[:4])
    samples = np.concatenate([with_noise(one, 6, 0) for one in signals])
    assert len(decoded(samples)) >= len(preamble_receiver.receive(samples)) > 30


@pytest.fixture
def recording(rng, tmp_path):
    """It has two sound frames, a spoiled one, and an aggregate of two more."""
    frames = [tx.data_frame(rng, length) for length in (14, 120, 80, 60, 61)]
    bursts = [tx.legacy(frames[0], 6), tx.high_throughput(frames[1], 7, True)]
    bursts += [tx.legacy(frames[2][:-1] + b"?", 54)]
    bursts += [tx.high_throughput(tx.aggregate(frames[3:]), 1, aggregated=True)]
    tx.on_air(bursts, rng, 30).tofile(tmp_path / "in.cf32")
    return frames, [str(tmp_path / name) for name in ("in.cf32", "out.pcap")]


def test_the_command_writes_only_frames_that_pass(recording, capsys):
    frames, names = recording
    assert main(["decode", "wifi", *names, "--json"]) == 0
    facts, written = json.loads(capsys.readouterr().out), Path(names[1]).read_bytes()
    assert (facts["frames"], facts["failed"], facts["rates"]["6 Mb/s"]) == (4, 1, 1)
    assert written.startswith(PCAP_HEADER)
    assert [frame[:-1] in written for frame in frames] == [True, True, False, True, True]


@pytest.mark.skipif(not shutil.which("tshark"), reason="it needs tshark")
def test_wireshark_reads_the_file(recording):
    names = recording[1]
    assert main(["decode", "wifi", *names, "--keep-failed", "--frequency", "5180M"]) == 0
    fields = (
        "wlan.fcs.status radiotap.flags.badfcs radiotap.datarate wlan_radio.channel wlan.fc.type"
    )
    command = ["tshark", "-n", "-r", names[1], "-o", "wlan.check_checksum:TRUE", "-T", "fields"]
    command += [f"-e{field}" for field in fields.split()]
    text = subprocess.run(command, capture_output=True, text=True, timeout=100, check=True).stdout
    rows = text.replace("False", "0").replace("True", "1").splitlines()
    assert [[round(float(value)) for value in row.split()] for row in rows] == [
        [1, 0, 6, 36, 1],
        [1, 0, 72, 36, 2],
        [0, 1, 54, 36, 2],
        [1, 0, 13, 36, 2],
        [1, 0, 13, 36, 2],
    ]


def test_the_command_keeps_an_old_file_if_nothing_comes(recording, capsys):
    names = recording[1]
    Path(names[1]).write_bytes(b"old")
    assert main(["decode", "wifi", *names, "--sample-rate", "40M"]) == 1
    assert "no Wi-Fi frame" in capsys.readouterr().err and Path(names[1]).read_bytes() == b"old"
    assert main(["decode", "wifi", names[0], names[0]]) == 2
