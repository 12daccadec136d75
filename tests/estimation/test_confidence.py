"""A wrong estimate is never called reliable, and a good one seldom doubted."""

import numpy as np
import pytest

from blindofdm import Waveform, estimate_channel
from blindofdm.estimation import METHODS
from blindofdm.waveform.framing import shift_frequency
from estimation_cases import HOLED, SMALL, error_db, send

pytestmark = pytest.mark.filterwarnings("ignore::blindofdm.estimation.DoubtfulEstimateWarning")

WRONG_DB, GOOD_DB = -8, -15
ANTENNA_METHODS = [
    ("semi-blind", "cp"),
    ("cp-block-matrix", "cp"),
    ("grouping", "cp"),
    ("grouping", "zp"),
]


def run(sent, method, order=None, samples=None):
    """Estimate, with pilots so evenly spaced that they cannot tell a delay of 4 from none."""
    step = {"semi-blind": 8, "pilot-ls": 1}.get(method)
    pilots = step and sent.pilots(np.arange(0, len(sent.waveform.used_carriers), step), blocks=2)
    samples = sent.samples if samples is None else samples
    return estimate_channel(samples, sent.waveform, method, order, pilots=pilots)


def delayed(waveform, delay, seed, receivers=3):
    taps = np.pad(send(waveform, 1, receivers, seed=seed).taps, ((delay, 0), (0, 0), (0, 0)))
    return send(waveform, 100, taps=taps, snr_db=25, seed=seed)


@pytest.mark.parametrize(("method", "guard"), ANTENNA_METHODS)
@pytest.mark.parametrize("order", [8, None])
@pytest.mark.parametrize("transmitters", [1, 2])
def test_a_common_delay_is_found(method, guard, order, transmitters):
    for delay in range(6):
        waveform = SMALL.replace(guard=guard, transmitters=transmitters)
        sent = delayed(waveform, delay, seed=delay, receivers=2 * transmitters + 1)
        found = run(sent, method, order)
        assert error_db(found.taps, sent.taps, blind=method != "semi-blind") < -20
        assert found.reliable


def test_a_carrier_offset_does_not_hide_the_delay():
    sent = delayed(SMALL, 3, seed=0)
    found = run(sent, "cp-block-matrix", samples=shift_frequency(sent.samples, 0.3, 32))
    assert error_db(found.taps, sent.taps) < -20
    assert found.reliable


@pytest.mark.parametrize(("method", "guard"), ANTENNA_METHODS)
def test_a_channel_outside_the_order_is_doubted(method, guard):
    sent = delayed(SMALL.replace(guard=guard), 4, seed=0)
    assert not run(sent, method, order=3).reliable
    assert not run(sent, method, samples=sent.samples[:, 6:]).reliable


@pytest.mark.parametrize("method", METHODS)
def test_too_short_an_order_is_doubted(method):
    waveform = SMALL.replace(guard=METHODS[method].guards[0])
    receivers = 2 if method in dict(ANTENNA_METHODS) else 1
    taps = np.array([[1, 0.8j], [0.1, -0.2], [0.7j, -0.9]])[:, :receivers, None]
    sent = send(waveform, 200, taps=taps, snr_db=20)
    assert [run(sent, method, order).reliable for order in range(3)] == [False, False, True]


@pytest.mark.parametrize("method", METHODS)
def test_noise_alone_is_doubted(method):
    waveform = Waveform(16, 4, METHODS[method].guards[0])
    receivers = 2 if method in dict(ANTENNA_METHODS) else 1
    for seed in range(4):
        sent = send(waveform, 150, receivers, snr_db=-60, seed=seed)
        assert not any(run(sent, method, order).reliable for order in (0, 4, None))


@pytest.mark.parametrize(
    ("method", "waveform", "blocks", "receivers", "order", "snr_db"),
    [
        ("finite-alphabet", Waveform(64, 16), 20, 1, 11, 10),
        ("finite-alphabet", HOLED, 4, 1, 4, 15),
        ("cp-repetition", SMALL, 5, 1, 2, 25),
        ("cp-block-matrix", SMALL, 4, 2, 3, 10),
        ("grouping", SMALL, 4, 2, 3, 10),
        ("semi-blind", SMALL, 4, 2, 3, 10),
        ("auto", HOLED, 4, 1, 4, 15),
    ],
)
def test_few_blocks_give_a_right_estimate_or_doubt(
    method, waveform, blocks, receivers, order, snr_db
):
    runs = [send(waveform, blocks, receivers, order, snr_db, seed) for seed in range(40)]
    found = [run(sent, method) for sent in runs]
    errors = np.array([error_db(one.taps, sent.taps) for one, sent in zip(found, runs)])
    reliable = np.array([one.reliable for one in found])
    assert not reliable[errors > WRONG_DB].any()
    assert reliable[errors < GOOD_DB].mean() > 0.5
