"""The bounds with pilots and of the offset, against a Fisher matrix of all samples together."""

import numpy as np
import pytest

from blindofdm import InputError, Pilots, Waveform, cfo_bound, channel_bound
from blindofdm.estimation.descent import as_complex, as_real
from blindofdm.simulation.static import complex_normal, convolve
from blindofdm.waveform.framing import frequency_response, modulate, shift_frequency

TINY = Waveform(8, 3, carriers=[-3, -2, -1, 1, 2, 3])
BLOCKS, NOISE = 5, 0.1


def db(ratio):
    return 10 * np.log10(ratio)


def numerical_spread(taps, waveform, cells, offset=False):
    """Invert the information of the taps, the noise and any offset. NaN `cells` are unknown."""
    cells = np.concatenate([np.full_like(cells[:1], np.nan), cells])
    units = np.eye(cells.size)[np.isnan(cells).ravel()].reshape(-1, *cells.shape)
    inputs = [modulate(one, waveform) for one in (np.nan_to_num(cells), *units)]

    def moments(parameters):
        channel = as_complex(parameters[:-2], taps.shape)
        heard = (convolve(channel, one)[:, waveform.block_length :] for one in inputs)
        mean, *others = (shift_frequency(one, parameters[-1], 8).ravel() for one in heard)
        mixing = np.transpose(others)
        return mean, mixing @ mixing.conj().T + parameters[-2] * np.eye(len(mean))

    truth = np.append(as_real(taps), [NOISE, 0])
    steps = 1e-5 * np.eye(len(truth))[: None if offset else -1]
    ends = [(moments(truth + step), moments(truth - step)) for step in steps]
    means, covariances = (np.array([(a[n] - b[n]) / 2e-5 for a, b in ends]) for n in (0, 1))
    precision = np.linalg.inv(moments(truth)[1])
    whitened = precision @ covariances
    information = np.einsum("aij,bji->ab", whitened, whitened)
    information += 2 * np.einsum("ai,ij,bj->ab", means.conj(), precision, means)
    return np.linalg.pinv(information.real, 1e-10)


def case(waveform, receivers, pilot_blocks=0, positions=(1, 4)):
    rng, transmitters = np.random.default_rng(1), waveform.transmitters
    taps = complex_normal(rng, (3, receivers, transmitters))
    symbols = complex_normal(rng, (pilot_blocks, transmitters, len(positions)))
    cells = np.full((BLOCKS, transmitters, 6), np.nan, complex)
    cells[:pilot_blocks, :, positions] = symbols
    pilots = Pilots(symbols, waveform.used_carriers[list(positions)]) if pilot_blocks else None
    return taps, cells, pilots


@pytest.mark.parametrize(
    ("changes", "receivers", "pilot_blocks", "positions"),
    [
        ({}, 1, 1, (1, 4)),
        ({}, 1, 1, range(6)),
        ({"guard": "zp"}, 1, BLOCKS, (2,)),
        ({"precoder": "sc"}, 1, 2, (1, 4)),
        ({"transmitters": 2}, 2, BLOCKS, (1, 4)),
    ],
    ids=str,
)
def test_the_semi_blind_bound(changes, receivers, pilot_blocks, positions):
    waveform = TINY.replace(**changes)
    taps, cells, pilots = case(waveform, receivers, pilot_blocks, positions)
    spread = numerical_spread(taps, waveform, cells)[:-1, :-1]
    units = [as_complex(unit, taps.shape) for unit in np.eye(len(spread))]
    errors = np.array([as_real(frequency_response(unit, waveform)) for unit in units])
    power = np.sum(np.abs(frequency_response(taps, waveform)) ** 2)
    given = taps, waveform, BLOCKS, NOISE, "gaussian", pilots
    assert abs(db(channel_bound(*given) / np.sum(spread * (errors @ errors.T)) * power)) < 0.05
    of_taps = np.trace(spread) / np.sum(np.abs(taps) ** 2)
    assert abs(db(channel_bound(*given, of="taps") / of_taps)) < 0.05


@pytest.mark.parametrize(("guard", "receivers"), [("cp", 1), ("cp", 2), ("zp", 1)])
@pytest.mark.parametrize("pilot_blocks", [0, BLOCKS])
def test_the_offsets_bound(guard, receivers, pilot_blocks):
    waveform = TINY.replace(guard=guard)
    taps, cells, pilots = case(waveform, receivers, pilot_blocks)
    expected = numerical_spread(taps, waveform, cells, offset=True)[-1, -1]
    assert abs(db(cfo_bound(taps, waveform, BLOCKS, NOISE, pilots=pilots) / expected)) < 0.05


@pytest.mark.parametrize("guard", ["cp", "zp"])
def test_more_knowledge_lowers_a_bound_to_that_of_known_symbols(guard):
    waveform, rng = TINY.replace(guard=guard), np.random.default_rng(2)
    taps, symbols = complex_normal(rng, (3, 1, 1)), rng.choice([1, 1j, -1, -1j], (400, 1, 6))
    given = taps, waveform, 400, NOISE
    everything, few = Pilots(symbols), Pilots(symbols[:3, :, :2], [-3, -2], repeat=True)
    for bound in channel_bound, cfo_bound:
        assert abs(db(bound(*given, pilots=everything) / bound(*given, "known"))) < 0.15
    blind, semi_blind, known = (
        channel_bound(*given, *more, aligned=True) for more in ((), ("gaussian", few), ("known",))
    )
    assert blind > semi_blind > known


def test_padding_with_no_null_carrier_hides_the_offset():
    assert cfo_bound([1, 0.5j], Waveform(8, 3, "zp")) > 1e3


def test_pilots_must_suit_the_waveform():
    for pilots, cause in (np.ones((1, 1, 6)), "a Pilots object"), (Pilots([[[1]]], [0]), "carrier"):
        with pytest.raises(InputError, match=cause):
            channel_bound([1], TINY, pilots=pilots)
