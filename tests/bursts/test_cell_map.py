"""Waveforms that state their cells, and what a decoder gets of a burst."""

import numpy as np
import pytest

import blindofdm as bo
from analysis.signals import band, qam
from blindofdm.waveform.files import load_waveform, save_waveform
from bursts.transmissions import echoed, framed, received

PILOTS = {"+": 4 / 3, "-": -4 / 3, "j": 1j}


def scattered(rng, carriers, rows=4):
    """Pilots on every twelfth carrier, three further in each block, and a few empty cells."""
    marks = np.full((rows, carriers), "d")
    for index, row in enumerate(marks):
        row[3 * index % 12 :: 12] = rng.choice([*PILOTS], len(row[3 * index % 12 :: 12]))
    marks[1, 7:9] = "."
    return marks


def sent_with(rng, waveform, rows):
    marks = waveform.cell_map.marks[rows]
    data = qam(rng, waveform.modulation, *marks.shape) * (marks == "d")
    grid = data + waveform.cell_map.values[rows]
    signal = framed(grid, waveform.fft_size, waveform.used_carriers, [waveform.guard_length])
    labels = waveform.constellation.labels(data[marks == "d"]).reshape(-1, 1)
    return signal, np.unpackbits(labels, 1)[:, -waveform.constellation.bits_per_symbol :].ravel()


def described(marks, preamble=0, **fields):
    return bo.Waveform(**fields, cell_map=bo.CellMap([*map("".join, marks)], PILOTS, preamble))


@pytest.mark.parametrize(("carriers", "seed"), [(band(48), 0), (band(48), 1), (None, 2), (None, 3)])
def test_pilots_fix_the_rotation_the_centre_and_the_bits_places(carriers, seed):
    rng = np.random.default_rng(seed)
    marks = scattered(rng, 128 if carriers is None else 96)
    shape = described(marks, fft_size=128, guard_length=32, carriers=carriers, modulation="16qam")
    signal, bits = sent_with(rng, shape, (seed + np.arange(60)) % 4)
    (burst,) = bo.demodulate_bursts(received(rng, echoed(rng, signal, 0.2), 30).samples, shape)
    assert (burst.doubtful, burst.ambiguity, burst.first_row) == (False, 1, seed)
    assert np.mean(burst.bits != bits) < 0.003 and burst.evm_db < -20


def test_a_preamble_comes_once():
    rng = np.random.default_rng(4)
    marks = np.r_[rng.choice(["+", "-"], (2, 52)), scattered(rng, 52, 3)]
    shape = described(marks, 2, carriers=band(26))
    signal, bits = sent_with(rng, shape, np.r_[0, 1, 2 + np.arange(20) % 3])
    (burst,) = bo.demodulate_bursts(received(rng, echoed(rng, signal, 0.2)).samples, shape)
    assert burst.first_row == 0 and np.array_equal(burst.bits, bits)


def test_a_map_that_does_not_fit_is_named():
    rng, fields = np.random.default_rng(5), {"carriers": band(26), "modulation": "16qam"}
    shape, other = (described(scattered(rng, 52), **fields) for _ in range(2))
    samples = received(rng, sent_with(rng, shape, np.arange(40) % 4)[0]).samples
    for given, cause in (other, "pilots"), (shape.replace(modulation="qpsk"), "16qam"):
        assert [cause in burst.reason for burst in bo.demodulate_bursts(samples, given)] == [True]
    with pytest.raises(bo.InputError, match="demod --bursts"):
        bo.demodulate(samples, shape)


def test_a_map_is_saved_and_read(tmp_path):
    shape = described(scattered(np.random.default_rng(6), 52), 1, carriers=band(26))
    save_waveform(path := tmp_path / "shape.toml", shape)
    assert load_waveform(path) == shape and path.read_text().startswith("version = 3")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('version = 2\n[cell_map]\nrows = ["+"]', "needs version = 3"),
        ('[cell_map]\nrows = ["+d"]', "2 marks, and there are 64"),
        ('[cell_map]\nrows = ["+q"]', "'q' is no kind"),
        ('[cell_map]\nrows = ["dd"]', "needs pilots"),
        ('[cell_map]\nrows = ["a"]\npilots = {a = "x"}', "must be a number"),
        ('[cell_map]\nrows = ["+"]\npreamble = 1', "from 0 to 0"),
        ('[cell_map]\nrows = ["+"]\nfft_size = 8', "put fft_size above"),
        ("[cell_map]", "list of strings"),
        ("cell_map = 3", "a table"),
    ],
)
def test_a_bad_map_is_named(tmp_path, text, cause):
    (tmp_path / "shape.toml").write_text(text)
    with pytest.raises(bo.InputError, match=cause):
        load_waveform(tmp_path / "shape.toml")


@pytest.mark.parametrize(("modulation", "snr_db"), [("bpsk", 7), ("qpsk", 11), ("16qam", 19)])
def test_soft_bits_err_as_often_as_they_say(modulation, snr_db):
    rng = np.random.default_rng(7)
    shape = described(scattered(rng, 52), carriers=band(26), modulation=modulation)
    signal, bits = sent_with(rng, shape, np.arange(400) % 4)
    signal.samples = np.convolve(signal.samples, [0.87, 0, 0.5j])
    (burst,) = bo.demodulate_bursts(received(rng, signal, snr_db).samples, shape)
    expected = np.sum(1 / (1 + np.exp(np.abs(burst.soft_bits).clip(max=50))))
    assert expected > 30 and np.sum(burst.bits != bits) == pytest.approx(expected, rel=0.35)
    gains = np.abs(np.fft.fft([0.87, 0, 0.5j], 64)[burst.carriers]) ** 2 * 64 / 52
    measured = 10 * np.log10(burst.sinr.mean(axis=(0, 1)) / gains)
    assert np.quantile(measured, [0.1, 0.9]) == pytest.approx(snr_db, abs=1.3)
