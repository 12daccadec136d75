import numpy as np
import pytest

from blindofdm import InputError, equalise
from blindofdm.equalisation import EQUALISERS, Equaliser
from estimation_cases import HOLED, SMALL, pieces, send


@pytest.mark.parametrize("method", EQUALISERS)
@pytest.mark.parametrize("guard", ["cp", "zp"])
@pytest.mark.parametrize("precoder", ["ofdm", "sc"])
def test_a_known_channel_is_undone_however_the_stream_is_cut(method, guard, precoder):
    sent = send(HOLED.replace(guard=guard, precoder=precoder, transmitters=2), 10, receivers=3)
    equaliser = Equaliser(sent.waveform, method)
    equaliser.set_channel(sent.taps)
    symbols = np.concatenate([equaliser.process(piece) for piece in pieces(sent.samples)])
    np.testing.assert_allclose(symbols, sent.symbols, atol=1e-8)


def test_only_the_block_equaliser_survives_a_null_on_a_carrier():
    sent = send(SMALL.replace(guard="zp"), 50, snr_db=36, taps=np.array([[[1.0]], [[-1.0]]]))
    assert sent.bit_error_rate(sent.taps, "block-zf") == 0
    assert sent.bit_error_rate(sent.taps, "zf") > 0.01


@pytest.mark.parametrize("method", ["mmse", "block-mmse"])
def test_mmse_is_unbiased_and_beats_zero_forcing(method):
    sent = send(SMALL.replace(precoder="sc"), 300, snr_db=6)
    arguments = (sent.samples, sent.waveform, sent.taps)
    symbols = equalise(*arguments, method, sent.noise_variance)
    assert np.mean(symbols * sent.symbols.conj()) == pytest.approx(1, abs=0.03)
    assert np.var(symbols - sent.symbols) < np.var(equalise(*arguments, "zf") - sent.symbols)
    floored = equalise(*arguments, method, 0, noise_floor=sent.noise_variance)
    np.testing.assert_allclose(floored, symbols)


@pytest.mark.parametrize(
    ("taps", "method", "message"),
    [
        (np.ones((2, 1, 1)), "mmse", "must have shape"),
        (np.ones((2, 3, 2)), "mmse", "has 3 receivers"),
        (np.ones((2, 1, 2)), "zf", "as many receivers"),
        (np.ones((10, 1, 2)), "block-mmse", "beyond 8"),
    ],
)
def test_a_channel_that_does_not_fit_is_refused(taps, method, message):
    with pytest.raises(InputError, match=message):
        equalise(np.ones(80), SMALL.replace(transmitters=2), taps, method)
