import numpy as np
import pytest

from blindofdm import CfoEstimator, InputError, NoSignalError, Waveform, estimate_cfo
from blindofdm.sync.cfo import METHODS, measure_cfo
from blindofdm.sync.cfo.papers import esprit_ls, esprit_sls
from blindofdm.waveform.framing import modulate, shift_frequency
from estimation_cases import HOLED, SMALL, pieces, send


def shifted(waveform, offset, blocks=100, **channel):
    return shift_frequency(send(waveform, blocks, **channel).samples, offset, waveform.fft_size)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("offset", [0.0, 0.31, -0.5, 3.2, -7.45])
def test_a_clean_signal_gives_the_offset_with_its_whole_part(method, offset):
    samples = shifted(HOLED, offset, receivers=2)
    assert estimate_cfo(samples, HOLED, method) == pytest.approx(offset, abs=1e-6)


@pytest.mark.parametrize(("method", "limit"), [("esprit", -40), ("covariance", -45), ("auto", -70)])
def test_the_median_error_at_20_db(method, limit):
    waveform, errors = Waveform(carriers=range(40)), []
    for seed, offset in enumerate(np.linspace(-0.45, 0.45, 25)):
        samples = shifted(waveform, offset, 200, order=7, snr_db=20, seed=seed)
        errors.append(estimate_cfo(samples, waveform, method) - offset)
    assert 10 * np.log10(np.median(np.square(errors))) < limit


@pytest.mark.parametrize("method", METHODS)
def test_the_standard_error_is_of_the_right_size(method):
    runs = [shifted(HOLED, 0.2, snr_db=15, seed=seed) for seed in range(30)]
    found = [measure_cfo(samples, HOLED, method) for samples in runs]
    assert 0.3 < np.median([abs(one.offset - 0.2) / one.error for one in found]) < 1.5


@pytest.mark.parametrize(
    ("waveform", "offset"), [(HOLED, -2.3), (SMALL, 0.37), (SMALL.replace(precoder="sc"), 1.4)]
)
def test_auto_works_with_zero_padding(waveform, offset):
    padded = waveform.replace(guard="zp")
    samples = shifted(padded, offset, snr_db=20).astype(np.complex64)
    assert estimate_cfo(samples, padded) == pytest.approx(offset, abs=1e-4)


def test_auto_ignores_a_constellation_that_is_not_there():
    rng = np.random.default_rng(0)
    symbols = rng.normal(size=(100, 1, 32, 2)) @ [1, 1j]
    found = measure_cfo(shift_frequency(modulate(symbols, SMALL), 0.2, 32), SMALL)
    assert (found.method, found.offset) == ("prefix", pytest.approx(0.2))
    padded = SMALL.replace(guard="zp")
    with pytest.raises(NoSignalError, match="show no qpsk"):
        estimate_cfo(modulate(symbols, padded), padded)


@pytest.mark.parametrize("method", METHODS)
def test_a_stream_follows_a_change_of_offset(method):
    estimator = CfoEstimator(HOLED, method, forgetting=0.9)
    for offset in 0.1, -1.3:
        for piece in pieces(shifted(HOLED, offset, 200)):
            estimator.update(piece)
        assert estimator.estimate().offset == pytest.approx(offset, abs=1e-3)


@pytest.mark.parametrize(
    ("waveform", "options", "message"),
    [
        (SMALL, {"method": "esprit"}, "needs null carriers"),
        (SMALL, {"method": "null-carriers"}, "needs null carriers"),
        (HOLED, {"method": "covariance", "window": 20}, "from 26 to 31"),
        (HOLED.replace(guard="zp"), {"method": "prefix"}, "needs a cyclic prefix"),
    ],
)
def test_a_refusal_names_the_remedy(waveform, options, message):
    with pytest.raises(InputError, match=message):
        estimate_cfo(shifted(waveform, 0), waveform, **options)


@pytest.mark.parametrize("method", ["esprit", "covariance"])
def test_backward_averaging_lets_half_as_many_windows_show_every_tone(method):
    # 7 blocks have 14 windows of 31 samples. Only with their mirror images do they span 26 tones.
    samples = shifted(HOLED, 0.31, 7)
    assert estimate_cfo(samples, HOLED, method, window=30) == pytest.approx(0.31, abs=1e-6)


def test_a_padded_single_carrier_gives_any_offset():
    waveform = SMALL.replace(guard="zp", precoder="sc", modulation="bpsk")
    for seed in range(20):
        offset = np.random.default_rng(seed).uniform(-3.9, 3.9)
        samples = shifted(waveform, offset, 200, snr_db=20, seed=seed)
        assert estimate_cfo(samples, waveform) == pytest.approx(offset, abs=1e-4)


def test_the_structured_step_is_that_of_the_whole_linear_system():
    rng = np.random.default_rng(0)
    signal = np.linalg.qr(rng.normal(size=(7, 3, 2)) @ [1, 1j])[0]
    shift, rows = esprit_ls.solve(signal), np.eye(7)
    by_errors = np.kron(rows[:-1], shift.T) - np.kron(rows[1:], np.eye(3))
    system = np.block(
        [
            [np.kron(signal[:-1], np.eye(3)), by_errors],
            [np.zeros((21, 9)), esprit_sls.DAMPING * np.eye(21)],
        ]
    )
    target = np.append(signal[1:] - signal[:-1] @ shift, np.zeros(21))
    expected = np.linalg.lstsq(system, target, rcond=None)[0][:9].reshape(3, 3)
    assert np.abs(expected).max() > 0.01
    np.testing.assert_allclose(esprit_sls.step(signal, shift), expected, atol=1e-5)
