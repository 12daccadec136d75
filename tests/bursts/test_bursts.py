from dataclasses import replace

import numpy as np
import pytest
from scipy import signal as dsp

import blindofdm as bo
from analysis.signals import band, noise, other_signal, qam
from blindofdm import recordings
from blindofdm.bursts import CELL_KINDS
from blindofdm.waveform.framing import modulate, random_symbols
from bursts import transmissions as sent
from bursts.transmissions import TRANSMISSIONS, framed, received, score

EASY = ["DAB", "LTE at 2.048 MS/s", "NR, 14 blocks a slot", "Wi-Fi", "long, 80 ppm", "oversampled"]
FROM_GNU_RADIO = ["DVB-T 16-QAM", "ofdm_tx, with gaps"]


def demodulated(samples, *settings):
    return list(bo.demodulate_bursts(samples, *settings))


@pytest.mark.parametrize("name", EASY + FROM_GNU_RADIO)
def test_other_systems_come_through_echoes_and_an_offset(name):
    if name in FROM_GNU_RADIO:
        pytest.importorskip("gnuradio.dtv")
    signal = TRANSMISSIONS[name](np.random.default_rng(1))
    right, wrong = score(signal, demodulated(signal.samples))
    assert right >= 0.98 and wrong < 0.01


@pytest.mark.parametrize(
    ("name", "seed"),
    [("LTE, idle", 3), ("LTE, idle", 7), ("Wi-Fi", 4), ("Wi-Fi", 8), ("Wi-Fi", 24)],
)
def test_sparse_cells_and_short_packets_leave_no_part_of_the_band_turned(name, seed):
    signal = TRANSMISSIONS[name](np.random.default_rng(seed))
    right, wrong = score(signal, demodulated(signal.samples))
    assert right >= 0.9 and wrong < 0.005


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        ("DVB-T 16-QAM", 309),
        ("DVB-T at 10 MS/s", 215),
        ("DVB-T at 10 MS/s", 218),
        ("DVB-T 64-QAM, 40 ppm", 217),
        ("long echoes", 106),
        ("ofdm_tx, with gaps", 404),
        ("ofdm_tx, with gaps", 505),
        ("DAB, 512 bins, 12 dB", 117),
        ("QPSK at 12 dB", 478),
    ],
)
def test_fades_neither_move_the_centre_nor_turn_part_of_the_band(name, seed):
    pytest.importorskip("gnuradio.dtv")
    signal = TRANSMISSIONS[name](np.random.default_rng(seed))
    right, _ = score(signal, bo.demodulate_bursts(signal.samples))
    assert right > 0.97


@pytest.mark.parametrize("gap", [4, 8, 132])
def test_packets_with_short_gaps_are_each_read(gap):
    rng = np.random.default_rng(gap)
    packets = sent.joined([sent.plain(rng, blocks=12) for _ in range(10)], [gap] * 10)
    signal = received(rng, sent.echoed(rng, packets))
    right, wrong = score(signal, demodulated(signal.samples))
    assert right > 0.97 and wrong < 0.01


def test_the_band_goes_on_through_a_fade_at_its_edge():
    rng = np.random.default_rng(0)
    signal, zero = sent.plain(rng), 0.9 * np.exp(2j * np.pi * 22 / 64)
    echoed = np.convolve(signal.samples, np.poly([zero, zero / 2]) / 2)
    (burst,) = demodulated(received(rng, replace(signal, samples=echoed)).samples)
    assert burst.carriers.tolist() == band(26).tolist()


@pytest.mark.parametrize("seed", [0, 5, 7])
def test_each_cell_is_taken_for_what_it_is(seed):
    rng = np.random.default_rng(seed)
    grid, kinds = qam(rng, "16qam", 60, 100), np.full((60, 100), "16qam")
    chirp = np.exp(1j * np.pi * np.arange(100) ** 2 / 101)
    for place, kind, values in (
        (np.s_[30:], "64qam", qam(rng, "64qam", 30, 100)),
        (np.s_[:, 80:], "qpsk", qam(rng, "qpsk", 60, 20)),
        (np.s_[::3, 5:80:12], "pilot", 1.5 * qam(rng, "bpsk", 20, 7)),
        (np.s_[10:20, 20:44], "empty", 0),
        (np.s_[40], "other", chirp),
    ):
        grid[place], kinds[place] = values, kind
    signal = received(rng, sent.echoed(rng, framed(grid, 128, band(50), [16]), 0.2), 35)
    (burst,) = demodulated(signal.samples)
    labels = np.array(CELL_KINDS)[burst.cells[:, 0]]
    assert all(np.mean(labels[kinds == kind] == kind) > 0.9 for kind in np.unique(kinds))
    assert burst.evm_db < -28 and burst.carriers.tolist() == band(50).tolist()


def test_the_bits_are_those_sent_up_to_one_rotation():
    rng, points = np.random.default_rng(1), bo.Waveform(modulation="16qam").constellation
    signal = received(rng, sent.plain(rng, "16qam", 40))
    (burst,) = demodulated(signal.samples, None, 1e6)
    turned = (points.labels(signal.cells * 1j**turn).reshape(-1, 1) for turn in range(4))
    assert any(np.array_equal(np.unpackbits(one, 1)[:, 4:].ravel(), burst.bits) for one in turned)
    assert burst.first_sample == pytest.approx(signal.starts[0], abs=1)
    assert burst.cfo_hz == pytest.approx(burst.cfo * 1e6 / 64)


def test_differential_bits_need_no_rotation():
    rng = np.random.default_rng(2)
    signal = received(rng, sent.dab(rng, 1, 256, 30))
    (burst,) = demodulated(signal.samples)
    steps = bo.Waveform().constellation.labels(signal.cells[1:] / signal.cells[:-1])
    assert burst.modulation == "pi/4-dqpsk" and burst.waveform.guard_length == 63
    assert np.array_equal(np.unpackbits(steps.reshape(-1, 1), 1)[:, 6:].ravel(), burst.bits)


def test_pieces_keep_their_rotation_however_the_stream_is_cut():
    rng = np.random.default_rng(3)
    signal = received(rng, sent.echoed(rng, sent.plain(rng, blocks=1200)), ppm=50)
    results = []
    for parts in (1, 37):
        demodulator = bo.BurstDemodulator(piece_blocks=200)
        chunks = np.array_split(signal.samples, parts)
        bursts = [burst for chunk in chunks for burst in demodulator.process(chunk)]
        assert bursts, "pieces must come before the stream ends"
        bursts += demodulator.flush()
        assert [burst.continues for burst in bursts] == [False] + [True] * (len(bursts) - 1)
        results.append(np.concatenate([burst.grid[:, 0] for burst in bursts]))
    assert np.array_equal(*results)
    assert abs(np.mean(results[0] * signal.cells.conj())) > 0.98


@pytest.mark.parametrize("guards", [(10, 9, 9, 9, 9, 9, 9), (20, 16, 16)])
def test_a_pattern_of_prefixes_is_found_or_given(guards):
    rng, shape = np.random.default_rng(4), bo.Waveform(128, carriers=band(36), guard_pattern=guards)
    signal = received(rng, framed(qam(rng, "qpsk", 100, 72), 128, band(36), np.roll(guards, 2)))
    for given in (None, shape):
        (burst,) = demodulated(signal.samples, given)
        assert burst.waveform == shape and score(signal, [burst])[0] == 1


@pytest.mark.parametrize("preset", ["zp", "sc", "mimo-cp"])
def test_the_links_own_waveforms(preset):
    rng, shape = np.random.default_rng(5), bo.Waveform.preset(preset)
    samples = np.pad(modulate(random_symbols(shape, 60, rng), shape), ((0, 0), (300, 300)))
    mixed = np.einsum("jk,kt->jt", noise(rng, 3, len(samples)), samples)
    (burst,) = demodulated(mixed + 0.03 * noise(rng, *mixed.shape))
    assert (burst.blocks, burst.modulation, burst.doubtful) == (60, "qpsk", False)
    assert burst.grid.shape[1] == shape.transmitters and burst.waveform.precoder == shape.precoder


@pytest.mark.parametrize("cells", ["gaussian", "16-psk", "drowned 64-qam"])
def test_what_is_not_understood_is_doubtful(cells):
    rng = np.random.default_rng(6)
    grid = {
        "gaussian": noise(rng, 50, 52),
        "16-psk": np.exp(0.125j * np.pi * rng.integers(16, size=(50, 52))),
        "drowned 64-qam": qam(rng, "64qam", 50, 52) + 0.2 * noise(rng, 50, 52),
    }[cells]
    bursts = demodulated(received(rng, framed(grid, 64, band(26), [16])).samples)
    assert bursts and all(burst.doubtful and burst.reason for burst in bursts)


@pytest.mark.parametrize(
    "name", ["white noise", "tone", "looped single carrier", "spread spectrum"]
)
def test_other_signals_give_no_burst(name):
    assert demodulated(other_signal(name, np.random.default_rng(2), 5000).samples) == []


def test_one_packet_sent_again_and_again():
    rng = np.random.default_rng(7)
    signal = received(rng, sent.joined([sent.wifi_packet(rng, "qpsk", 8)] * 12, [200] * 12))
    assert score(signal, demodulated(signal.samples))[0] == 1


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_dc_transients_damage_and_scale_do_no_harm(scale):
    rng = np.random.default_rng(8)
    signal = received(rng, sent.joined([sent.plain(rng, blocks=50)], [3000]))
    samples = np.pad(signal.samples, (0, 3000))
    for first in (300, len(samples) - 2000):
        samples[first:] += 20 * np.exp(-np.arange(len(samples) - first) / 100)
    samples[10] = np.nan
    assert score(signal, demodulated(samples * np.float32(scale)))[0] == 1


@pytest.mark.parametrize("samples", [[], np.ones(10), np.zeros(5000)])
def test_too_little_is_no_burst(samples):
    assert demodulated(samples) == demodulated(samples, bo.Waveform.preset("wifi-a")) == []


def test_bad_arguments_are_named_at_once():
    with pytest.raises(bo.InputError, match="must be a Waveform"):
        bo.demodulate_bursts(np.ones(9), "wifi-a")
    with pytest.raises(bo.InputError, match="2 receive antennas"):
        bo.demodulate_bursts(np.ones(9), bo.Waveform.preset("mimo-cp"))


def test_real_wifi_with_nothing_known(captures):
    for path in sorted((captures / "wifi").glob("*_00.cs16")):
        (burst,) = demodulated(recordings.read(path).samples)
        cells = burst.grid[:, 0, ~np.isin(burst.carriers, [-21, -7, 7, 21])]
        true = np.load(path.with_suffix(".symbols.npy"))
        assert min(np.abs(cells * 1j**turn - true).max() for turn in range(4)) < 0.3, path.name


def test_real_lte_at_another_rate(captures):
    samples = recordings.read(captures / "other" / "lte_cell_1.cf32").samples[0]
    with np.load(captures / "other" / "lte_cell_1.known.npz") as stored:
        known = np.concatenate(list(stored.values()))
    (burst,) = demodulated(dsp.resample_poly(samples, 5, 4))
    starts = np.arange(len(known)) * 2400 / 14
    signal = replace(sent.plain(np.random.default_rng()), cells=known, starts=starts)
    assert score(replace(signal, carriers=np.arange(-36, 37)), [burst])[0] >= 0.98


def test_real_audio_has_no_carriers_in_its_filtered_noise(captures):
    bursts = demodulated(recordings.read(captures / "other" / "freedv_700d_hf.wav").samples)
    understood = [burst for burst in bursts if not burst.doubtful]
    assert sum(burst.blocks for burst in understood) > 1000
    assert all(17 <= len(burst.carriers) <= 19 for burst in understood)
