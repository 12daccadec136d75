import numpy as np
import pytest

from blindofdm import ChannelEstimator, InputError, Pilots, Waveform, estimate_channel
from blindofdm.estimation import METHODS, DoubtfulEstimateWarning, estimate_transmitters
from blindofdm.estimation.papers.grouping import group_means
from blindofdm.estimation.papers.grouping_published import perturbation_bound
from blindofdm.simulation import convolve
from blindofdm.waveform.framing import frequency_response, modulate
from estimation_cases import HOLED, SMALL, error_db, pieces, send

# Method, guard, transmitters, receivers.
SUBSPACE = [
    ("cp-repetition", "cp", 1, 1),
    ("cp-repetition", "cp", 2, 2),
    ("cp-block-matrix", "cp", 1, 2),
    ("cp-block-matrix", "cp", 2, 3),
    ("grouping", "cp", 2, 3),
    ("grouping", "zp", 1, 2),
    ("zp-subspace", "zp", 1, 1),
    ("zp-subspace", "zp", 2, 3),
    ("auto", "cp", 1, 1),
    ("auto", "zp", 2, 2),
]


@pytest.mark.parametrize(("method", "guard", "transmitters", "receivers"), SUBSPACE)
@pytest.mark.parametrize("base", [SMALL.replace(precoder="sc"), HOLED], ids=["sc", "nulls"])
@pytest.mark.parametrize("order", [3, 6, None])
def test_subspace_methods_are_exact(method, guard, transmitters, receivers, base, order):
    sent = send(base.replace(guard=guard, transmitters=transmitters), 90, receivers)
    found = estimate_channel(sent.samples, sent.waveform, method, order)
    assert found.taps.shape == ((order or 3) + 1, receivers, transmitters)
    assert error_db(found.taps, sent.taps) < -100
    assert found.confidence > 0.999


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam"])
@pytest.mark.parametrize("precoder", ["ofdm", "sc"])
def test_repetition_is_exact_from_three_blocks(modulation, precoder):
    for seed in range(6):
        sent = send(SMALL.replace(modulation=modulation, precoder=precoder), 3, order=8, seed=seed)
        assert error_db(sent.estimate("cp-repetition").taps, sent.taps) < -100


def test_null_carriers_and_three_blocks_are_exact_or_marked():
    waveform = Waveform(carriers=range(40), modulation="64qam")
    for seed in range(4):
        sent = send(waveform, 3, order=16, seed=seed)
        assert error_db(sent.estimate("cp-repetition").taps, sent.taps) < -100
        assert not sent.estimate("cp-repetition", repetition=79).reliable


def test_repetition_is_exact_with_constant_pilots():
    sent = send(HOLED, 40)
    sent.symbols[..., [4, 20]] = 1
    samples = convolve(sent.taps, modulate(sent.symbols, HOLED))
    assert error_db(estimate_channel(samples, HOLED, "cp-repetition", 3).taps, sent.taps) < -100


def test_symbols_that_never_change_give_a_warning():
    samples = np.tile(send(SMALL.replace(guard="zp"), 1).samples, 60)
    with pytest.warns(DoubtfulEstimateWarning):
        assert not estimate_channel(samples, SMALL.replace(guard="zp"), "zp-subspace", 3).reliable


@pytest.mark.parametrize(
    ("base", "transmitters", "receivers"),
    [(SMALL, 1, 1), (HOLED, 1, 1), (HOLED, 2, 2), (SMALL, 3, 2)],
)
def test_covariance_matching_gives_taps_scale_order_and_noise(base, transmitters, receivers):
    waveform = base.replace(guard="zp", guard_length=4, transmitters=transmitters)
    sent = send(waveform, 2000, receivers, order=2, snr_db=10)
    found = estimate_channel(sent.samples, waveform, "zp-scm")
    assert found.order == 2
    assert error_db(found.taps, sent.taps) < -25
    assert np.linalg.norm(found.taps) == pytest.approx(np.linalg.norm(sent.taps), rel=0.03)
    assert found.noise_variance == pytest.approx(sent.noise_variance, rel=0.1)


@pytest.mark.parametrize(("method", "guard", "transmitters", "receivers"), SUBSPACE[:8])
def test_order_noise_and_scale_are_found_in_noise(method, guard, transmitters, receivers):
    sent = send(HOLED.replace(guard=guard, transmitters=transmitters), 400, receivers, snr_db=30)
    found = estimate_channel(1e-9 * sent.samples.astype(np.complex64), sent.waveform, method)
    assert found.order == 3
    assert found.reliable
    assert error_db(found.taps, sent.taps) < -25
    assert found.noise_variance * 1e18 == pytest.approx(sent.noise_variance, rel=0.15)
    powers = [np.linalg.norm(frequency_response(h, HOLED)) for h in (found.taps * 1e9, sent.taps)]
    assert powers[0] == pytest.approx(powers[1], rel=0.03)


@pytest.mark.filterwarnings("ignore::blindofdm.estimation.DoubtfulEstimateWarning")
@pytest.mark.parametrize(("method", "guard", "transmitters", "receivers"), SUBSPACE[:8:2])
def test_a_bad_estimate_is_not_called_reliable(method, guard, transmitters, receivers):
    waveform = HOLED.replace(guard=guard, transmitters=transmitters)
    runs = [send(waveform, 100, receivers, 6, snr_db=-3, seed=seed) for seed in range(8)]
    found = [(sent.estimate(method), sent.taps) for sent in runs]
    bad = [estimate for estimate, truth in found if error_db(estimate.taps, truth) > -6]
    assert bad
    assert not any(estimate.reliable for estimate in bad)


@pytest.mark.parametrize(
    ("guard", "transmitters", "receivers"), [("cp", 1, 1), ("cp", 1, 3), ("cp", 2, 4), ("zp", 3, 2)]
)
def test_transmitters_are_counted(guard, transmitters, receivers):
    waveform = Waveform(18, 2, guard)
    sent = send(waveform.replace(transmitters=transmitters), 3000, receivers, 2, snr_db=15)
    assert estimate_transmitters(sent.samples, waveform) == transmitters
    found = estimate_channel(sent.samples, waveform, order=2, transmitters="auto")
    assert found.taps.shape == sent.taps.shape


def test_auto_uses_the_constellation_only_when_it_is_there():
    sent = send(HOLED, 200, snr_db=20)
    found = estimate_channel(sent.samples, HOLED)
    assert found.method == "finite-alphabet"
    assert error_db(found.taps, sent.taps) < -35
    rng = np.random.default_rng(1)
    gaussian = rng.normal(size=(*sent.symbols.shape, 2)) @ [1, 1j]
    samples = convolve(sent.taps, modulate(gaussian, HOLED))
    found = estimate_channel(samples + 0.03 * rng.normal(size=(samples.size, 2)) @ [1, 1j], HOLED)
    assert found.method == "covariance-ml"
    assert error_db(found.taps, sent.taps) < -35


@pytest.mark.parametrize(
    ("method", "changes", "receivers", "pilots"),
    [
        ("cp-repetition", {}, 1, 1),
        ("cp-repetition", {"precoder": "sc"}, 1, 1),
        ("zp-subspace", {"guard": "zp", "transmitters": 2}, 2, 3),
        ("semi-blind", {"transmitters": 2}, 3, 3),
        ("pilot-ls", {"transmitters": 2}, 1, 12),
        ("pilot-ls", {"precoder": "sc"}, 1, 26),
    ],
)
def test_pilots_leave_no_ambiguity(method, changes, receivers, pilots):
    sent = send(HOLED.replace(modulation="16qam", **changes), 80, receivers)
    found = sent.estimate(method, pilots=sent.pilots(np.arange(pilots) * (26 // pilots), blocks=1))
    assert found.ambiguity == "none"
    assert error_db(found.taps, sent.taps, blind=False) < -100


@pytest.mark.parametrize("method", ["auto", "semi-blind"])
def test_a_delay_common_to_all_antennas_is_kept(method):
    late = np.pad(send(HOLED, 1, receivers=2).taps, ((2, 0), (0, 0), (0, 0)))
    sent = send(HOLED, 80, taps=late)
    pilots = sent.pilots(np.arange(0, 26, 5), blocks=1) if method == "semi-blind" else None
    assert error_db(estimate_channel(sent.samples, HOLED, method, pilots=pilots).taps, late) < -100


@pytest.mark.filterwarnings("ignore::blindofdm.estimation.DoubtfulEstimateWarning")
@pytest.mark.parametrize(("pilots", "reliable"), [(26, True), (6, False)])
def test_pilots_alone_find_the_order_or_admit_that_they_cannot(pilots, reliable):
    sent = send(HOLED, 1, snr_db=40)
    known = sent.pilots(np.arange(pilots) * (26 // pilots))
    found = estimate_channel(sent.samples, HOLED, "pilot-ls", pilots=known)
    assert (found.order >= 3) == found.reliable == reliable


def test_noisy_pilots_only_choose_among_the_symmetries():
    sent = send(HOLED, 200, snr_db=15)
    found = sent.estimate("finite-alphabet", pilots=sent.pilots(np.arange(3), blocks=1))
    assert error_db(found.taps, sent.taps, blind=False) < -28


@pytest.mark.parametrize("name", METHODS)
def test_a_stream_gives_the_batch_estimate(name):
    sent = send(HOLED.replace(guard=METHODS[name].guards[0]), 80, 2, snr_db=25)
    options = {"order": 3, "forgetting": 0.98, "pilots": sent.pilots(np.arange(0, 26, 4))}
    estimator = ChannelEstimator(sent.waveform, name, **options)
    for piece in pieces(sent.samples):
        estimator.update(piece)
    batch = estimate_channel(sent.samples, sent.waveform, name, **options)
    np.testing.assert_allclose(estimator.estimate().taps, batch.taps, atol=1e-4)
    assert error_db(batch.taps, sent.taps, blind=False) < -20


@pytest.mark.parametrize("averaging", [{"forgetting": 0.8}, {"memory": 30}])
def test_a_stream_follows_a_change_of_channel(averaging):
    estimator = ChannelEstimator(SMALL, "cp-repetition", order=3, **averaging)
    for seed in 1, 2:
        sent = send(SMALL, 80, seed=seed)
        estimator.update(sent.samples)
        assert error_db(estimator.estimate().taps, sent.taps) < -50


def test_the_perturbation_bound_is_what_endless_data_would_give():
    waveform = Waveform(256, 4, transmitters=2)
    taps = send(waveform, 1, 3, order=1).taps
    response = frequency_response(taps, waveform)
    exact = group_means(response @ response.conj().transpose(0, 2, 1), waveform, 8)
    signal = np.linalg.eigh(exact)[1][..., 1:]
    limit = signal @ signal.conj().transpose(0, 2, 1) @ group_means(response, waveform, 8)
    bound = perturbation_bound(taps, waveform, 8)
    assert np.linalg.norm(bound[::8] - limit) < 0.01 * np.linalg.norm(bound - response)


@pytest.mark.parametrize(
    ("changes", "blocks", "receivers", "options", "message"),
    [
        ({}, 30, 1, {"method": "cp-repetition", "repetition": 1}, "repetition 3 or more, or 65"),
        ({}, 2, 1, {"method": "cp-repetition"}, "at least 3 blocks"),
        ({}, 30, 1, {"order": 9}, "use order 8 or less"),
        ({}, 30, 1, {"method": "cp-block-matrix"}, "use 2 receivers, or cp-repetition"),
        ({}, 30, 2, {"method": "cp-block-matrix", "order": 3, "window": 3}, "from 4 to 37"),
        ({}, 30, 2, {"method": "cp-block-matrix", "order": 3, "window": 37}, "use 32 or more"),
        ({}, 30, 2, {"method": "grouping", "order": 3, "group": 16}, "use group 5 or less"),
        ({}, 30, 2, {"method": "semi-blind"}, "needs known symbols"),
        ({}, 30, 1, {"method": "zp-scm"}, "needs zero padding"),
        ({}, 30, 1, {"method": "cp-repetition", "group": 2}, "does not take the option group"),
        ({}, 30, 1, {"method": "other"}, "must be one of auto"),
        ({}, 30, 1, {"forgetting": 1.5}, "forgetting must be"),
        ({}, 30, 1, {"pilots": Pilots(np.ones((1, 2)), [0, 1])}, "must have shape"),
        (
            {},
            30,
            1,
            {"method": "pilot-ls", "order": 3, "pilots": Pilots(np.ones((9, 1, 2)), [0, 5])},
            "4 independent pilots and these give 2",
        ),
        ({"transmitters": 2, "guard_length": 0}, 30, 1, {}, "no method suits"),
        ({"guard": "zp"}, 30, 1, {"method": "zp-subspace"}, "use 32 or more"),
        (
            {"guard": "zp", "transmitters": 3},
            30,
            1,
            {"method": "zp-scm", "order": 1},
            "2 receivers",
        ),
    ],
)
def test_a_refusal_names_the_remedy(changes, blocks, receivers, options, message):
    sent = send(SMALL.replace(**changes), blocks, receivers)
    with pytest.raises(InputError, match=message):
        estimate_channel(sent.samples, sent.waveform, **options)


def test_one_zero_on_the_grid_leaves_the_repetition_method_exact():
    taps = np.convolve([1, -1], [1, 0.5j])[:, None, None]
    found = estimate_channel(send(SMALL, 100, taps=taps).samples, SMALL, "cp-repetition", 2)
    assert error_db(found.taps, taps) < -100
