"""`DvbtDecoder` and `decode dvbt`, on the signal of GNU Radio's transmitter."""

import functools
import json
import subprocess
import sys

import numpy as np
import pytest

from blindofdm import DvbtDecoder, InputError
from blindofdm.cli import main
from blindofdm.dsp.resampler import Resampler
from blindofdm.standards.dvbt.cells import MODES
from blindofdm.standards.dvbt.search import find_shapes
from blindofdm.standards.dvbt.signalling import read_signalling

pytest.importorskip("gnuradio.dtv")
import dvbt_peer
from dvbt_peer import on_air

BLOCK, COUNT = (
    2112,
    200,
)  # of the usual signal, whose packets all but the interleaver's last 11 come
PACKETS = COUNT * 4032 // 1632 - 11


@pytest.fixture(scope="module")
def transmit(tmp_path_factory):
    return functools.cache(functools.partial(dvbt_peer.transmit, tmp_path_factory.mktemp("dvbt")))


def received(samples, *settings, **options):
    decoder = DvbtDecoder(*settings, **options)
    stream = decoder.push(samples) + decoder.finish()
    return np.frombuffer(stream, np.uint8).reshape(-1, 188), decoder.status


def numbers(packets, sent):
    """Return each unmarked packet's place among those sent. None may be wrong."""
    places = {packet.tobytes(): place for place, packet in enumerate(sent)}
    return [places[packet.tobytes()] for packet in packets if packet[1] < 0x80]


def resampled(samples, ratio):
    return Resampler(1 / ratio, 1).process(samples[None])[0]


def shifted(samples, cycles):
    return samples * np.exp(2j * np.pi * cycles * np.arange(len(samples))).astype(np.complex64)


@pytest.mark.parametrize(
    ("settings", "snr_db", "echo"),
    [
        ((COUNT,), 13, (0, 1)),
        ((COUNT,), 24, (0.9, 20)),
        ((72, "8k", "1/4", "64qam", "3/4"), 28, (0.5, 1500)),
        ((72, "8k", "1/16", "qpsk", "7/8"), 8, (0, 1)),
        ((100, "2k", "1/8", "qpsk", "1/2"), 3, (0, 1)),
        ((100, "2k", "1/16", "64qam", "1/2"), 15, (0, 1)),
        ((100, "2k", "1/4", "16qam", "5/6"), 24, (1, 400)),
        ((100, "2k", "1/32", "64qam", "7/8"), 22, (0, 1)),
    ],
)
def test_the_stream_is_exact_and_the_parameters_are_found(transmit, settings, snr_db, echo):
    sent, samples = transmit(*settings)
    packets, status = received(on_air(samples, snr_db, echo))
    usual = "2k", "1/32", "16qam", "2/3"
    assert tuple(status.parameters.as_dict().values()) == (settings[1:] or usual)
    assert np.array_equal(packets, sent[: settings[0] * status.parameters.block_bits // 1632 - 11])
    assert status.complete and status.snr_db == pytest.approx(snr_db + 0.8, abs=1.5)


@pytest.mark.parametrize(
    "change",
    [
        lambda samples: shifted(samples, -40.3 / 2048) + 0.3,
        lambda samples: shifted(samples, 3.4 / 2048).conj(),
        lambda samples: samples + shifted(np.full(len(samples), 0.2), 0.1234),
        lambda samples: resampled(np.r_[samples, np.zeros(50)], 0.875),
        lambda samples: resampled(np.r_[samples, np.zeros(50)], 4.2),
        lambda samples: np.r_[np.zeros(600_001), samples, np.zeros(99_000)],
        lambda samples: samples + 0.6 * shifted(np.r_[np.zeros(20), samples[:-20]], 50 / 9.14e6),
    ],
    ids=["offset and spur", "swapped", "tone", "slow", "narrow", "noise around", "50 Hz Doppler"],
)
def test_real_air(transmit, change):
    sent, samples = transmit(COUNT)
    assert np.array_equal(received(on_air(change(samples), 22))[0], sent[:PACKETS])


def test_the_pilots_hold_the_carriers_through_fades_in_noise(transmit):
    sent, samples = transmit(100, "2k", "1/8", "qpsk", "1/2")
    paths = (0, 90), (3, -60), (15, 20), (46, -100)
    heard = sum(shifted(np.roll(samples, delay), hertz / 9.14e6) for delay, hertz in paths) / 2
    assert np.array_equal(received(on_air(heard, 11))[0], sent[:81])


def test_a_clock_that_is_off_at_8k(transmit):
    sent, samples = transmit(72, "8k", "1/4", "64qam", "3/4")
    packets, status = received(on_air(resampled(samples, 1 + 40e-6), 22))
    assert status.complete and len(packets) > 1100 and np.array_equal(packets, sent[: len(packets)])


def test_a_channel_off_the_centre_and_beside_a_stronger_one(transmit):
    sent, samples = transmit(COUNT)
    wide = resampled(samples[: 100 * BLOCK], 2.4e6 / (8 / 7 * 500e3))
    both = shifted(wide, 0.6 / 2.4) + 3 * shifted(wide[::-1], -0.3 / 2.4)
    packets, _ = received(on_air(both, 20), 2.4e6, tune=0.6e6, bandwidth=500e3)
    assert len(packets) > 220 and np.array_equal(packets, sent[: len(packets)])
    with pytest.raises(InputError, match="sample rate"):
        DvbtDecoder(bandwidth=8e6)


@pytest.mark.parametrize("first", [1, 33, 66, 67, 120])
def test_it_begins_anywhere_in_a_superframe(transmit, first):
    sent, samples = transmit(COUNT)
    packets, _ = received(on_air(samples[first * BLOCK - 700 : (first + 75) * BLOCK], 20))
    begin = -(-first * 4032 // 1632)
    assert np.array_equal(packets, sent[begin : (first + 75) * 4032 // 1632 - 11])


def test_a_fade_marks_its_packets_and_keeps_their_places(transmit):
    sent, samples = transmit(COUNT)
    packets, status = received(on_air(samples * (np.arange(len(samples)) // 9000 != 25), 20))
    marked = packets[:, 1] >= 0x80
    assert 5 < marked.sum() == status.marked < 30 and set(packets[:, 0]) == {0x47}
    assert numbers(packets, sent) == np.flatnonzero(~marked).tolist() and len(packets) == PACKETS


def test_lost_samples_cost_few_packets_however_the_input_is_cut(transmit):
    sent, samples = transmit(COUNT)
    heard, decoder = on_air(np.delete(samples, np.s_[200_000:200_777]), 20), DvbtDecoder()
    packets, status = received(heard)
    found = numbers(packets, sent)
    assert found == sorted(set(found)) and len(found) > PACKETS - 25 and status.locks == 2
    stream = b"".join(map(decoder.push, np.array_split(heard, 97))) + decoder.finish()
    assert stream == packets.tobytes()


def test_another_transmitter_is_found_after_the_first(transmit):
    signals = transmit(COUNT)[1], transmit(100, "2k", "1/8", "qpsk", "1/2")[1]
    _, status = received(on_air(np.r_[signals[0], np.tile(signals[1], 6)], 20))
    assert status.parameters.guard == 8 and status.packets > PACKETS + 200


def test_the_search_alone(transmit):
    samples = transmit(COUNT)[1][: 100 * BLOCK]
    shape = find_shapes(on_air(resampled(samples, 2.1875), 3)[None])[0]
    assert (shape.mode.name, shape.guard) == ("2k", 32)
    assert shape.ratio == pytest.approx(2.1875, rel=1e-5)
    for nothing in on_air(samples, -40), np.zeros(99_999), samples[:99]:
        assert find_shapes(nothing[None]) == [] and len(received(nothing)[0]) == 0


def test_the_signalling_alone(transmit):
    bodies = transmit(COUNT)[1].reshape(-1, BLOCK)[:, None, 64:]
    spectra = np.fft.fft(bodies[101:170])[..., np.arange(-852, 853)]
    parameters, position = read_signalling(spectra, 1, MODES[0], 32)
    assert (str(parameters), position) == ("2k, guard 1/32, 16qam, rate 2/3", 101)
    assert read_signalling(spectra[::-1], 1, MODES[0], 32) is None
    spectra[136 + 29 - 101 :, :, MODES[0].signalling] *= -1
    assert read_signalling(spectra, 1, MODES[0], 32)[0].hierarchical


def test_the_command(transmit, tmp_path, capsys):
    (sent, samples), out = transmit(COUNT), tmp_path / "out.ts"
    words = ["decode", "dvbt", str(tmp_path / "in.cf32"), str(out), "--sample-rate", "2285714"]
    for snr_db, status, marked in (15, 0, 0), (5, 1, 236):
        on_air(samples[: 100 * BLOCK], snr_db).tofile(words[2])
        assert main([*words, "--json"]) == status
        facts = json.loads(capsys.readouterr().out)
        assert facts["marked"] == marked and facts["bandwidth"] == pytest.approx(2e6)
        assert status or out.read_bytes() == sent[:236].tobytes()
    on_air(samples, -40).tofile(words[2])
    assert main(words) == 1 and out.stat().st_size == 236 * 188
    assert "no DVB-T signal" in capsys.readouterr().err


@pytest.mark.timeout(200)
def test_a_pipe_gets_packets_before_the_input_ends(transmit):
    sent, samples = transmit(COUNT)
    command = [sys.executable, "-m", "blindofdm", "decode", "dvbt", "-", "-", "--format", "cf32"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(on_air(np.r_[samples, np.zeros(1 << 19)][: 1 << 19], 20).tobytes())
        process.stdin.flush()
        assert process.stdout.read(300 * 188) == sent[:300].tobytes()
        process.communicate()
