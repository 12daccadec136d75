"""MATLAB and NumPy files, and real signals."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat, wavfile

from blindofdm import InputError
from blindofdm.recordings import read
from blindofdm.recordings.real import made_complex
from blindofdm.recordings.source import Source

SAMPLES = np.random.default_rng(1).standard_normal((3, 2 * 50_000)).view(complex)


def save_mat_73(path, variables):
    """As MATLAB does: axes reversed, complex numbers as pairs, and a header before the HDF5."""

    def references(cells):
        group, found = file.require_group("#refs#"), np.empty(cells.T.shape, h5py.ref_dtype)
        for place, cell in np.ndenumerate(cells.T):
            store(group, {(key := str(len(group))): cell})
            found[place] = group[key].ref
        return found

    def store(group, variables):
        for key, value in variables.items():
            if isinstance(value, dict):
                store(group.create_group(key), value)
                continue
            if isinstance(value, np.ndarray) and value.dtype.hasobject:
                fields = group.create_group(key) if value.dtype.names else group
                for field in value.dtype.names or [key]:
                    cells = value[field] if value.dtype.names else value
                    dataset = fields.create_dataset(field, data=references(cells))
                    if not value.dtype.names:
                        dataset.attrs["MATLAB_class"] = np.bytes_("cell")
                continue
            text = isinstance(value, str)
            array = np.atleast_2d(np.array(list(value.encode()), "u2") if text else value).T
            if array.dtype.kind == "c":
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            dataset = group.create_dataset(key, data=array)
            dataset.attrs["MATLAB_class"] = np.bytes_("char" if text else "double")

    with h5py.File(path, "w", userblock_size=512) as file:
        store(file, variables)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


SAVERS = {
    "4.mat": lambda path, variables: savemat(path, variables, format="4"),
    "5.mat": savemat,
    "7.mat": lambda path, variables: savemat(path, variables, do_compression=True),
    "73.mat": save_mat_73,
    "plain.npz": lambda path, variables: np.savez(path, **variables),
    "packed.npz": lambda path, variables: np.savez_compressed(path, **variables),
}


@pytest.mark.parametrize("name", SAVERS)
def test_the_only_array_is_read_either_way_round(tmp_path, name):
    for stored, expected in [
        (SAMPLES, SAMPLES),
        (np.ascontiguousarray(SAMPLES.T), SAMPLES),
        (SAMPLES[0, :99], SAMPLES[:1, :99]),
        (SAMPLES[0, :99, None].astype("c8"), SAMPLES[:1, :99].astype("c8")),
        (np.array([[1, 2], [3, 4], [5, -6]], "i2"), [[1 + 2j, 3 + 4j, 5 - 6j]]),
    ]:
        SAVERS[name](tmp_path / name, {"rx": stored, "Fs": 2e6, "fc": 915e6, "note": "roof"})
        recording = read(tmp_path / name)
        assert np.array_equal(recording.samples, expected)
        assert (recording.sample_rate, recording.frequency) == (2e6, 915e6)


@pytest.mark.parametrize("name", SAVERS)
def test_several_arrays_need_a_name(tmp_path, name):
    SAVERS[name](tmp_path / name, {"tx": SAMPLES[0, :50], "rx": SAMPLES[1, :99]})
    for variable in (None, "Rx"):
        with pytest.raises(InputError, match=r"--variable with one of rx \(.*99.*\), tx"):
            read(tmp_path / name, variable=variable)
    assert np.array_equal(read(tmp_path / name, variable="tx").samples, SAMPLES[:1, :50])


@pytest.mark.parametrize("name", ["5.mat", "73.mat"])
def test_a_field_of_a_structure(tmp_path, name):
    SAVERS[name](tmp_path / name, {"run": {"Y": SAMPLES[0, :99], "XDelta": 0.5}, "t": np.ones(9)})
    recording = read(tmp_path / name, variable="run.Y")
    assert np.array_equal(recording.samples, SAMPLES[:1, :99])
    assert recording.sample_rate == 2


@pytest.mark.parametrize("name", ["5.mat", "73.mat"])
def test_cell_and_structure_arrays(tmp_path, name):
    cells, runs = np.empty((2, 2), object), np.empty((1, 2), [("x", object), ("fs", object)])
    cells[0, 0], cells[1, 0], cells[0, 1], cells[1, 1] = "roof", *SAMPLES[:, :99]
    runs[0, 0], runs[0, 1] = (SAMPLES[0, :9], 1e6), (SAMPLES[1, :9], 2e6)
    SAVERS[name](tmp_path / name, {"c": cells, "runs": runs})
    with pytest.raises(InputError, match=r"c\{2\}.*runs\(2\)\.x"):
        read(tmp_path / name)
    assert np.array_equal(read(tmp_path / name, variable="c{2},c{3}").samples, SAMPLES[:2, :99])
    for number in 1, 2:
        recording = read(tmp_path / name, variable=f"runs({number}).x")
        assert np.array_equal(recording.samples[0], SAMPLES[number - 1, :9])
        assert recording.sample_rate == number * 1e6
    SAVERS[name](tmp_path / name, {"c": cells[:, :1]})
    assert np.array_equal(read(tmp_path / name).samples, SAMPLES[:1, :99])


@pytest.mark.parametrize("name", SAVERS)
def test_i_and_q_as_two_arrays(tmp_path, name):
    for i, q, samples in ("I", "Q", SAMPLES[:1, :99]), ("rxRe", "rxIm", SAMPLES):
        SAVERS[name](tmp_path / name, {q: samples.imag.T, i: samples.real})
        assert np.array_equal(read(tmp_path / name).samples, samples)
    SAVERS[name](tmp_path / name, {"a": SAMPLES[0, :9].real, "b": SAMPLES[0, :9].imag, "c": [1, 2]})
    assert np.array_equal(read(tmp_path / name, variable="a,b").samples, SAMPLES[:1, :9])
    for variable, cause in (None, "two as I,Q"), ("a,c", "must be alike"):
        with pytest.raises(InputError, match=cause):
            read(tmp_path / name, variable=variable)


def test_records_of_i_and_q(tmp_path):
    np.save(tmp_path / "a.npy", np.array([(1, 2), (3, 4), (5, -6)], [("i", "i2"), ("q", "i2")]))
    assert np.array_equal(read(tmp_path / "a.npy").samples, [[1 + 2j, 3 + 4j, 5 - 6j]])


@pytest.mark.parametrize("name", SAVERS)
def test_a_cut_file_is_refused_in_one_line(tmp_path, name):
    path = tmp_path / name
    SAVERS[name](path, {"rx": SAMPLES[0, :999]})
    whole = path.read_bytes()
    for length in (3, 140, 600, len(whole) - 100):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"\A.*damaged.*\Z"):
            read(path)


def test_variable_is_refused_where_it_means_nothing(tmp_path):
    np.save(tmp_path / "a.npy", SAMPLES)
    with pytest.raises(InputError, match="--variable is for"):
        read(tmp_path / "a.npy", variable="rx")


@pytest.mark.parametrize("order", "CF")
def test_npy_with_time_first(tmp_path, order):
    np.save(tmp_path / "a.npy", SAMPLES.T.copy(order))
    assert np.array_equal(read(tmp_path / "a.npy").samples, SAMPLES)


@pytest.mark.parametrize("cycles", [0.006, 0.19, 0.494])
def test_mono_wav_is_made_analytic(tmp_path, cycles):
    tone = 0.5 * np.exp(2j * np.pi * cycles * np.arange(10_000))
    wavfile.write(tmp_path / "a.wav", 8000, tone.real.astype("f4"))
    recording = read(tmp_path / "a.wav")
    assert (recording.samples.shape, recording.sample_rate) == ((1, 10_000), 8000)
    assert np.abs(recording.samples[0] - tone)[256:-256].max() < 1e-4


@pytest.mark.parametrize("length", [1, 300, 3584, 3840, 4096, 20_000])
def test_the_analytic_signal_does_not_depend_on_the_chunks(length):
    values = SAMPLES.real[:, :length]

    def analytic(cuts):
        source = Source(iter(np.split(values, cuts, axis=1)), 3, real=True)
        return np.hstack(list(made_complex(source).chunks))

    assert np.array_equal(analytic([]).real, values)
    assert np.array_equal(analytic([]), analytic([0, 1, 255, 3839, 3841, 9000]))
