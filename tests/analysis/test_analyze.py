import json

import numpy as np
import pytest
from scipy.signal import resample_poly

import blindofdm as bo
from analysis.signals import (
    OFDM_SIGNALS,
    OTHER_SIGNALS,
    band,
    blocks_of,
    cellular,
    noise,
    ofdm,
    other_signal,
    qam,
    received,
)
from blindofdm.analysis import analyze_stream
from blindofdm.analysis.excerpt import strongest_stretch
from blindofdm.analysis.peaks import likeliest_whole
from blindofdm.recordings import read

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

# At 0 dB and below, carriers in a fade are lost in the noise, and the band's centre with them.
WEAK = ("64 + 16 at 0 dB", "64 + 16 at -6 dB, 1000 blocks", "LTE at 0 dB")


@pytest.mark.parametrize("name", OFDM_SIGNALS)
def test_parameters_of_ofdm(name):
    case = OFDM_SIGNALS[name](np.random.default_rng(0))
    found = bo.analyze(case.samples)
    assert found.is_ofdm
    assert found.body_length == pytest.approx(case.body, abs=0.5)
    assert (found.guard, found.guard_length) == (case.guard, case.guard_length)
    assert abs((found.cfo_fraction - case.cfo + 0.5) % 1 - 0.5) < 0.1
    assert case.regular in (None, found.regular)
    if case.modulation:
        assert found.modulation in (None, case.modulation)
    if case.carriers is not None and name not in WEAK:
        assert found.carriers == tuple(case.carriers)
        assert found.cfo == pytest.approx(case.cfo, abs=0.1)
        assert case.snr_db is None or found.snr_db == pytest.approx(case.snr_db, abs=2)


@pytest.mark.parametrize("name", OTHER_SIGNALS)
def test_other_signals_are_not_ofdm(name):
    for seed, length in enumerate((1500, 8000)):
        found = bo.analyze(other_signal(name, np.random.default_rng(seed), length).samples, 1e6)
        assert not found.is_ofdm and found.reason
        assert found.fft_size is found.subcarrier_spacing_hz is found.waveform is None


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam", "64qam"])
def test_modulation(modulation):
    case = ofdm(np.random.default_rng(1), snr_db=25, modulation=modulation)
    assert bo.analyze(case.samples).modulation == modulation


def test_idle_cell_is_not_taken_for_the_repeats_of_its_pilots():
    case = cellular(np.random.default_rng(2), 128, load=0)
    found = bo.analyze(case.samples, 1.92e6)
    assert (found.fft_size, found.regular, found.waveform) == (128, False, None)
    assert (found.subcarrier_spacing_hz, found.symbol_rate_hz) == pytest.approx((15e3, 14e3))


@pytest.mark.parametrize(
    "name, receivers, modulation",
    [
        ("default", 1, "qpsk"),
        ("zp", 2, "16qam"),
        ("sc", 1, "16qam"),
        ("mimo-cp", 3, "qpsk"),
        ("mimo-zp", 3, "qpsk"),
    ],
)
def test_the_links_own_presets_are_recovered(name, receivers, modulation):
    rng, waveform = np.random.default_rng(3), bo.Waveform.preset(name, modulation=modulation)
    sent = np.pad(bo.Transmitter(bo.Link(waveform)).send(rng.bytes(3000)), ((0, 0), (999, 500)))
    found = bo.analyze(sum(received(rng, row, 25, -3.3 / 64, 5, receivers) for row in sent))
    assert found.waveform == waveform
    assert found.cfo == pytest.approx(-3.3, abs=0.03)


def test_a_band_far_from_the_centre_is_described_where_it_lies():
    rng = np.random.default_rng(4)
    sent = blocks_of(qam(rng, "qpsk", 100, 40), 128, band(20), [16])
    samples = received(rng, sent, 20, 30.2 / 128, 4)
    found = bo.analyze(samples)
    assert found.cfo == pytest.approx(30.2, abs=0.02)
    assert found.waveform.carriers == tuple(band(20) + 30)
    assert bo.demodulate(samples, found.waveform).evm_db < -15


def test_dropped_damaged_and_tiny_samples():
    case = ofdm(np.random.default_rng(5), blocks=300)
    samples = np.delete(case.samples[0], np.r_[5000:5033, 14000:14011]) * 1e-25
    samples[[100, 9000, 9001]] = np.nan, np.inf, 1e200
    found = bo.analyze(samples)
    assert (found.fft_size, found.block_length, found.carriers) == (64, 80, tuple(band(26)))
    assert found.snr_db == pytest.approx(15, abs=1)


@pytest.mark.parametrize("gap", [8, 29, 55, 119])
def test_even_gaps_between_packets_are_not_taken_for_guard(gap):
    rng = np.random.default_rng(gap)
    packets = (blocks_of(qam(rng, "qpsk", 12, 52), 64, band(26), [16]) for _ in range(12))
    sent = np.concatenate([np.pad(packet, (0, gap)) for packet in packets])
    found = bo.analyze(received(rng, sent, 20, 0.01, 4))
    assert (found.fft_size, found.guard_length, found.regular) == (64, 16, True)


@pytest.mark.parametrize("snr_db", [0, 3])
@pytest.mark.parametrize("seed", range(6))
def test_a_steady_weak_signal_is_not_cut_into_packets(seed, snr_db):
    rng = np.random.default_rng(seed)
    sent = blocks_of(qam(rng, "qpsk", 200, 52), 64, band(26), [16])
    found = bo.analyze(received(rng, sent, snr_db, 0.01, 4))
    assert (found.block_length, found.regular) == (80, True) and found.blocks > 190


def test_one_short_burst_late_in_a_long_stream():
    rng = np.random.default_rng(6)
    samples = noise(rng, 2_400_000).astype(np.complex64)
    burst = ofdm(rng, blocks=80, snr_db=40).samples[0]
    samples[2_300_000 : 2_300_000 + len(burst)] += 5 * burst
    found = analyze_stream(np.array_split(samples, 37))
    assert (found.fft_size, found.guard_length) == (64, 16)
    assert found.first_sample < 2_300_000 < found.first_sample + found.samples


def test_excerpt_does_not_depend_on_the_cuts():
    rng = np.random.default_rng(7)
    samples = noise(rng, 2, 5000) * np.exp(-(((np.arange(5000) - 3100) / 200) ** 2))
    first, whole = strongest_stretch([samples], 640)
    assert first < 3100 < first + 640 and np.array_equal(whole, samples[:, first : first + 640])
    chunks = np.split(samples, np.sort(rng.integers(5000, size=30)), axis=1)
    assert np.array_equal(strongest_stretch(chunks, 640)[1], whole)


@pytest.mark.parametrize(
    "samples", [np.zeros(500), np.ones(500), np.full(500, np.nan), np.eye(1, 128)]
)
def test_degenerate_input_is_not_ofdm(samples):
    assert not bo.analyze(samples).is_ofdm


def test_bad_input():
    with pytest.raises(bo.InputError, match="128 samples"):
        bo.analyze(np.ones(100))
    with pytest.raises(bo.InputError, match="sample rate"):
        bo.analyze(np.ones(1000), 0)


def test_dictionary_is_plain_and_has_fixed_keys():
    found = bo.analyze(ofdm(np.random.default_rng(8)).samples, 20e6).as_dict()
    assert json.loads(json.dumps(found)) == found
    assert (found["subcarrier_spacing_hz"], found["symbol_rate_hz"]) == (312_500, 250_000)
    assert found.keys() == bo.analyze(np.zeros(500)).as_dict().keys()


@pytest.mark.parametrize("up, down", [(1, 1), (5, 4)])
@pytest.mark.parametrize(
    "name, rate, size, spacing, symbol_rate",
    [
        ("wifi_bursts_20Msps.cs16", 20e6, 64, 312_500, 250_000),
        ("lte_739MHz_1.92Msps.cu8", 1.92e6, 128, 15_000, 14_000),
        ("lte_sidelink_15.36Msps.cf32", 15.36e6, 1024, 15_000, 14_000),
    ],
)
def test_real_recordings(captures, name, rate, size, spacing, symbol_rate, up, down):
    samples = resample_poly(read(captures / "unknown" / name).samples, up, down, axis=1)
    found = bo.analyze(samples, rate * up / down)
    assert found.fft_size == size * up // down
    assert (found.subcarrier_spacing_hz, found.symbol_rate_hz) == pytest.approx(
        (spacing, symbol_rate)
    )


def test_single_wifi_packets(captures):
    paths = sorted((captures / "wifi").glob("*.cs16"))
    assert paths
    for path in paths:
        truth = json.loads(path.with_suffix(".json").read_text())
        preset = bo.Waveform.preset(truth["waveform"], modulation=truth["modulation"])
        found = bo.analyze(read(path).samples)
        # Among BPSK data, nothing marks a BPSK pilot.
        pilots = () if preset.modulation == "bpsk" else preset.pilot_carriers
        assert found.waveform == preset.replace(pilot_carriers=pilots), path.name
        assert found.cfo == pytest.approx(truth["cfo"], abs=0.01)


@pytest.mark.parametrize(
    ("value", "whole"), [(-7.2, 1), (-0.01, 1), (0, 1), (np.nan, 1), (15.7, 16)]
)
def test_a_length_measured_in_noise_is_at_least_one(value, whole):
    assert likeliest_whole(value, 0.3) == whole
