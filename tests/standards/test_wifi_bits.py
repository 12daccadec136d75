"""Wi-Fi's bits against the standard's own figures, and the tests' transmitter against real air."""

import numpy as np
import pytest

import wifi_transmitter as tx
from blindofdm import WifiDecoder, recordings
from blindofdm.demodulation.grid import Grid
from blindofdm.standards.wifi import cells, fields
from blindofdm.standards.wifi.rates import HEADER_RATE, HT_RATES, LEGACY_RATES


def bits(text):
    return np.array([int(bit) for bit in text.replace(" ", "")], np.uint8)


def test_the_rates_are_those_of_the_standard():
    assert [rate.megabits for rate in LEGACY_RATES.values()] == [6, 9, 12, 18, 24, 36, 48, 54]
    assert [HT_RATES[mcs, False].megabits for mcs in range(8)] == [
        6.5,
        13,
        19.5,
        26,
        39,
        52,
        58.5,
        65,
    ]
    assert str(HT_RATES[7, True]) == "72.2 Mb/s, MCS 7, short guard"


def test_the_pilots_polarity_is_that_of_the_standard():
    first = [1, 1, 1, 1, -1, -1, -1, 1, -1, -1, -1, -1, 1, 1, -1, 1]
    assert cells.pilots(HEADER_RATE, 0, 16)[:, 0, 0].tolist() == first == tx.POLARITY[:16].tolist()


def test_the_signal_field_of_the_standards_example():
    field = bits("1011 0 001001100000 0 000000")
    header = fields.signal_header(field)
    assert (header.rate.megabits, header.length) == (36, 100)
    sent = cells.data_cells(HEADER_RATE, field)[0, 0, cells.LEGACY.data_positions]
    assert np.array_equal(sent.real > 0, bits("100101001101000000010100100000110010010010010100"))
    for place in range(18):
        assert fields.signal_header(field ^ (np.arange(24) == place)) is None


def test_the_ht_signal_field_of_the_standards_example():
    field = bits("1111000100100110000000001110000000 10101000 000000")
    assert fields.ht_header(field) == fields.Header(None, 100, unsupported="40 MHz")
    assert fields.ht_header(field ^ (np.arange(48) == 9)) is None


@pytest.mark.parametrize("rate", [*LEGACY_RATES.values(), *list(HT_RATES.values())[::2]], ids=str)
def test_cells_and_bits_agree_with_the_transmitter(rate):
    payload, waveform = np.random.default_rng(0).bytes(77), rate.waveform
    shape = waveform.constellation.bits_per_symbol, rate.code_rate, len(waveform.data_carriers)
    sent = np.zeros((rate.blocks(77), 1, len(waveform.used_carriers)), complex)
    sent[:, 0, waveform.data_positions] = tx.payload_cells(payload, *shape, 41)
    found, agreement = cells.decoded_bits(rate, Grid(0, 80, sent, np.ones(sent.shape)), 8 * 79 + 6)
    assert fields.descrambled(found, 77) == payload and agreement == pytest.approx(1)
    again = cells.data_cells(rate, fields.padded(found, len(sent) * rate.block_bits))
    np.testing.assert_allclose(again, sent, atol=1e-9)


def test_an_aggregate_is_split_even_after_a_spoiled_delimiter():
    rng, header = np.random.default_rng(1), fields.Header(HT_RATES[0, False], 0, aggregated=True)
    frames = [tx.data_frame(rng, length) for length in (41, 14, 300)]
    payload = tx.aggregate([frames[0], b"", *frames[1:]])
    assert fields.mac_frames(payload, header) == frames
    assert fields.mac_frames(b"\xff" + payload[1:], header) == frames[1:]


@pytest.mark.parametrize("name", ["a_36Mbps", "n_52Mbps", "n_7.2Mbps_short_guard"])
def test_the_transmitter_makes_what_real_hardware_made(captures, name):
    samples = recordings.read(captures / "wifi_rates" / f"{name}.cs16").samples.ravel()[:5000]
    decoder = WifiDecoder()
    frame = (decoder.push(samples) + decoder.finish())[0]
    rate = frame.rate
    heard = samples * np.exp(-2j * np.pi * frame.cfo / 20e6 * np.arange(len(samples)))

    def unexplained(seed):
        if rate.mcs is None:
            sent, first = tx.legacy(frame.data, rate.megabits, seed), 320
        else:
            sent, first = tx.high_throughput(frame.data, rate.mcs, rate.short_guard, seed=seed), 660
        part = heard[frame.first_sample + first :][:400]
        delayed = np.stack([sent[first - lag :][:400] for lag in range(-6, 10)], axis=1)
        return np.linalg.lstsq(delayed, part, rcond=None)[1][0] / np.sum(np.abs(part) ** 2)

    # A cyclic shift and tapered edges leave some. Wrong pilots would leave 0.3, and wrong data all.
    assert min(map(unexplained, range(1, 128))) < 0.1
