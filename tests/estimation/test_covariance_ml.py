"""The likelihood, its bound, and the estimator that attains it."""

import numpy as np
import pytest

from blindofdm import InputError, Waveform, channel_bound, estimate_channel
from blindofdm.covariance import covariance_of
from blindofdm.estimation import METHODS, align
from blindofdm.estimation.covariance_ml import _Fit
from blindofdm.estimation.descent import as_complex, as_real
from blindofdm.estimation.likelihood.bins import Observed, bins_of
from blindofdm.estimation.likelihood.model import Misfit, Model
from blindofdm.estimation.method import RELIABLE, Options
from blindofdm.simulation.static import complex_normal, convolve
from blindofdm.waveform.framing import frequency_response, modulate
from estimation_cases import HOLED, SMALL, error_db, send

pytestmark = pytest.mark.filterwarnings("ignore::blindofdm.estimation.DoubtfulEstimateWarning")

NAME = "covariance-ml"
TINY = Waveform(8, 3, carriers=[-3, -2, -1, 1, 2, 3])
SHAPES = [(1, 1), (2, 1), (2, 2), (1, 2), (4, 3)]  # receivers and transmitters


def gaussian(waveform, taps, blocks, snr_db, rng):
    shape = (blocks + 1, waveform.transmitters, len(waveform.used_carriers))
    clean = convolve(taps, modulate(complex_normal(rng, shape), waveform))
    noise = np.mean(np.abs(clean) ** 2) / 10 ** (snr_db / 10)
    noisy = clean + np.sqrt(noise) * complex_normal(rng, clean.shape)
    return noisy[:, waveform.block_length :], noise


def response_error(taps, truth, waveform):
    ours, true = frequency_response(taps, waveform), frequency_response(truth, waveform)
    return np.sum(np.abs(align(ours, true) - true) ** 2) / np.sum(np.abs(true) ** 2)


def mixing(taps, waveform, blocks):
    """The matrix from the symbols of these blocks and the one before, to samples by time."""
    count = (blocks + 1) * waveform.transmitters * len(waveform.used_carriers)
    units = np.eye(count, dtype=complex).reshape(count, blocks + 1, waveform.transmitters, -1)
    heard = [convolve(taps, modulate(unit, waveform))[:, waveform.block_length :] for unit in units]
    return np.array(heard).transpose(2, 1, 0).reshape(-1, count)


def dense_covariance(taps, waveform, blocks, noise):
    matrix = mixing(taps, waveform, blocks)
    return matrix @ matrix.conj().T + noise * np.eye(len(matrix))


def observed_of(samples, waveform):
    covariance = covariance_of(samples, METHODS[NAME].statistic(waveform, Options()))
    return covariance.values, Observed.of(covariance.values, waveform)


def misfit_at(taps, noise, observed, waveform):
    model = Model(bins_of(waveform, len(taps) - 1), taps.transpose(1, 2, 0), noise)
    return Misfit(model, observed)


@pytest.mark.parametrize("guard", ["cp", "zp"])
@pytest.mark.parametrize(("receivers", "transmitters"), SHAPES)
def test_the_cost_and_its_gradient_are_those_of_the_dense_model(guard, receivers, transmitters):
    waveform, rng = TINY.replace(guard=guard, transmitters=transmitters), np.random.default_rng(0)
    true, taps = complex_normal(rng, (2, 4, receivers, transmitters)) / 2
    measured, observed = observed_of(gaussian(waveform, true, 30, 10, rng)[0], waveform)
    measured = measured / observed.power
    model = dense_covariance(taps, waveform, 1 + (guard == "cp"), 0.2)[
        -len(measured) :, -len(measured) :
    ]

    def nats(part):
        own = model[part, part]
        return np.linalg.slogdet(own)[1] + np.trace(np.linalg.solve(own, measured[part, part])).real

    body = receivers * waveform.fft_size
    twice = (nats(np.s_[:body]) + nats(np.s_[-body:])) / 2 if guard == "cp" else 0
    misfit = misfit_at(taps, 0.2, observed, waveform)
    assert misfit.cost == pytest.approx(nats(np.s_[:]) - twice, rel=1e-6)
    steps = 1e-6 * np.eye(len(misfit.gradient))
    slopes = [(misfit.moved(step).cost - misfit.moved(-step).cost) / 2e-6 for step in steps]
    np.testing.assert_allclose(misfit.gradient, slopes, atol=1e-4)


@pytest.mark.parametrize("guard", ["cp", "zp"])
@pytest.mark.parametrize(("receivers", "transmitters"), SHAPES[:4])
def test_the_information_is_the_curvature_at_the_truth(guard, receivers, transmitters):
    waveform = TINY.replace(guard=guard, transmitters=transmitters)
    taps = complex_normal(np.random.default_rng(1), (4, receivers, transmitters))
    size = receivers * (waveform.block_length + waveform.fft_size * (guard == "cp"))
    observed = Observed.of(dense_covariance(taps, waveform, 2, 0.3)[-size:, -size:], waveform)
    misfit = misfit_at(taps / np.sqrt(observed.power), 0.3 / observed.power, observed, waveform)
    steps = 1e-6 * np.eye(len(misfit.gradient))
    curvature = [(misfit.moved(step).gradient - misfit.gradient) / 1e-6 for step in steps]
    np.testing.assert_allclose(misfit.gradient, 0, atol=1e-5)
    np.testing.assert_allclose(misfit.model.information(), curvature, atol=2e-2)


@pytest.mark.parametrize("guard", ["cp", "zp"])
@pytest.mark.parametrize(("receivers", "transmitters"), SHAPES[:3])
def test_the_bound_is_that_of_all_samples_together(guard, receivers, transmitters):
    waveform, blocks = TINY.replace(guard=guard, transmitters=transmitters), 6
    taps = complex_normal(np.random.default_rng(2), (3, receivers, transmitters))
    matrix, changes = mixing(taps, waveform, blocks), as_complex_units(taps)
    slopes = [mixing(change, waveform, blocks) @ matrix.conj().T for change in changes]
    slopes = [slope + slope.conj().T for slope in slopes] + [np.eye(len(matrix))]
    whitened = np.linalg.inv(dense_covariance(taps, waveform, blocks, 0.1)) @ np.array(slopes)
    spread = np.linalg.pinv(np.einsum("aij,bji->ab", whitened, whitened).real, 1e-10)[:-1, :-1]
    true = frequency_response(taps, waveform)
    errors = [frequency_response(change, waveform) for change in changes]
    left = np.array([as_real(error - align(true, error)) for error in errors])
    expected = np.sum(spread * (left @ left.T)) / np.sum(np.abs(true) ** 2)
    assert channel_bound(taps, waveform, blocks, 0.1) == pytest.approx(expected, rel=0.01)


def as_complex_units(taps):
    return [as_complex(unit, taps.shape) for unit in np.eye(2 * taps.size)]


@pytest.mark.parametrize("guard", ["cp", "zp"])
def test_least_squares_on_known_symbols_attains_their_bound(guard):
    waveform, rng, errors = HOLED.replace(guard=guard), np.random.default_rng(3), []
    taps = complex_normal(rng, (6, 1, 1))
    for _ in range(60):
        sent = modulate(complex_normal(rng, (20, 1, 26)), waveform)[0]
        design = np.array([convolve(unit, sent)[0] for unit in np.eye(6)]).T
        noise = 0.5 * complex_normal(rng, (len(sent), 50))
        errors.append(frequency_response(np.linalg.lstsq(design, noise, rcond=None)[0], waveform))
    measured = np.mean(np.abs(errors) ** 2) / np.mean(
        np.abs(frequency_response(taps, waveform)) ** 2
    )
    assert channel_bound(taps, waveform, 20, 0.25, "known") == pytest.approx(measured, rel=0.04)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"taps": [0, 0]}, "not all zero"),
        ({"taps": np.ones(10)}, "must not exceed the guard"),
        ({"taps": np.ones((2, 1, 2))}, "2 transmitters"),
        ({"taps": "ab"}, "must be numbers"),
        ({"blocks": 0}, "blocks must be"),
        ({"noise_variance": 0}, "noise_variance must be at least"),
        ({"symbols": "qpsk"}, "gaussian, known"),
    ],
)
def test_the_bound_refuses_with_the_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        channel_bound(**{"taps": [1, 0.5], "waveform": SMALL, **arguments})


@pytest.mark.parametrize(
    ("changes", "receivers", "blocks", "snr_db"),
    [
        ({}, 1, 100, 5),
        ({}, 1, 20, 20),
        ({}, 2, 100, 15),
        ({"guard": "zp"}, 1, 100, 25),
        ({"guard": "zp", "transmitters": 2}, 2, 100, 15),
        ({"guard": "zp", "transmitters": 2}, 1, 400, 20),
        ({"precoder": "sc", "carriers": None}, 1, 100, 10),
    ],
    ids=str,
)
def test_gaussian_symbols_give_the_channel_at_the_bound(changes, receivers, blocks, snr_db):
    waveform, rng, ratios = HOLED.replace(**changes), np.random.default_rng(4), []
    for _ in range(10):
        taps = complex_normal(rng, (9, receivers, waveform.transmitters))
        samples, noise = gaussian(waveform, taps, blocks, snr_db, rng)
        found = estimate_channel(samples, waveform, NAME)
        assert found.reliable
        assert found.noise_variance == pytest.approx(noise, rel=0.3)
        bound = channel_bound(taps, waveform, blocks, noise)
        ratios.append(response_error(found.taps, taps, waveform) / bound)
    assert abs(10 * np.log10(np.mean(ratios))) < 1.5


@pytest.mark.parametrize("guard", ["cp", "zp"])
@pytest.mark.parametrize("snr_db", [10, 25])
def test_the_search_escapes_local_minima_and_a_fit_left_in_one_is_doubted(guard, snr_db):
    waveform, rng, stuck = HOLED.replace(guard=guard), np.random.default_rng(5), []
    method = METHODS[NAME]
    for _ in range(25):
        taps, start = complex_normal(rng, (2, 9, 1, 1)) / 3
        samples = gaussian(waveform, taps, 100, snr_db, rng)[0]
        assert error_db(estimate_channel(samples, waveform, NAME).taps, taps) < -15
        covariance = covariance_of(samples, method.statistic(waveform, Options()))
        plain = _Fit(waveform, Model(bins_of(waveform, 8), start.transpose(1, 2, 0), 0.3))
        found = method.estimate(covariance, waveform, Options(8, carried={NAME: plain}))
        if error_db(found.taps, taps) > -8:
            stuck.append(found.confidence)
    assert len(stuck) >= 2 and max(stuck) < RELIABLE


@pytest.mark.parametrize("guard", ["cp", "zp"])
@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_without_noise_it_finds_the_order_and_the_taps_at_any_scale(guard, scale):
    for seed in range(4):
        sent = send(HOLED.replace(guard=guard), 60, seed=seed)
        found = estimate_channel(scale * sent.samples, sent.waveform, NAME)
        assert found.order == 3 and error_db(found.taps / scale, sent.taps) < -60
        assert np.linalg.norm(found.taps / scale) == pytest.approx(np.linalg.norm(sent.taps), 0.05)


@pytest.mark.parametrize("guard", ["cp", "zp"])
def test_a_few_blocks_give_a_right_estimate_or_doubt(guard):
    for seed in range(15):
        sent = send(HOLED.replace(guard=guard), 3 + seed % 4, order=4, snr_db=15, seed=seed)
        found = estimate_channel(sent.samples, sent.waveform, NAME)
        assert error_db(found.taps, sent.taps) < -8 or not found.reliable


@pytest.mark.parametrize("guard", ["cp", "zp"])
def test_signals_that_are_no_ofdm_are_doubted(guard):
    times = np.arange(4000)
    for samples in np.ones(4000), np.exp(0.3j * times), 1.0 * (times == 1234):
        assert not estimate_channel(samples, HOLED.replace(guard=guard), NAME).reliable


@pytest.mark.parametrize("seed", range(6))
def test_antennas_that_repeat_each_other_give_no_error(seed):
    sent = send(Waveform(8, 2, transmitters=3), 10, order=2, seed=seed)
    found = estimate_channel(np.tile(sent.samples, (3, 1)), sent.waveform, NAME)
    assert np.isfinite(found.taps).all()


def test_it_needs_a_guard():
    with pytest.raises(InputError, match="needs a guard"):
        estimate_channel(np.ones(640), Waveform(32, 0), NAME)
