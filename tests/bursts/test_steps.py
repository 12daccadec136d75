"""The steps that the inferring cell model shares with the link, each by itself."""

import numpy as np
import pytest

import blindofdm as bo
from analysis.signals import band, noise, qam
from blindofdm.acquisition.resumption import find_delay
from blindofdm.analysis.centre import weigh_centres
from blindofdm.sync.clock import drift_rotation, find_drift, fine_drift
from bursts import transmissions as sent


@pytest.mark.parametrize("drift", [-0.06, 0.0, 0.03])
def test_a_drift_that_would_trouble_a_fit_is_found(drift):
    rng, shape = np.random.default_rng(0), bo.Waveform.preset("default")
    cells = qam(rng, "qpsk", 32, 52)[:, None] * drift_rotation(drift, 32, shape)
    spectra = cells * noise(rng, 2, 52) + 0.05 * noise(rng, 32, 2, 52)
    assert find_drift(spectra[..., shape.data_positions], shape) == pytest.approx(drift, abs=2e-3)


@pytest.mark.parametrize("drift", [-1.3, 0.004])
def test_a_wide_search_for_the_drift_is_fine_too(drift):
    rng, carriers = np.random.default_rng(1), np.arange(-150, 151)
    ramps = np.exp(-2j * np.pi * drift * np.outer(np.arange(100), carriers) / 512)
    fourth = (qam(rng, "16qam", 100, 301) * ramps) ** 4
    assert fine_drift(fourth, carriers, 512, 2.0) == pytest.approx(drift, abs=3e-4)
    assert fine_drift(noise(rng, 100, 301), carriers, 512, 2.0) == 0


@pytest.mark.parametrize(("delay", "expected"), [(-3.3, 0), (13.4, 11)])
def test_an_earlier_response_gets_the_delay_nearest_the_expected(delay, expected):
    totals = np.exp(4j * (0.2 - 2 * np.pi * delay * band(26) / 64))
    found, match = find_delay(totals, band(26), 64, 4, expected)
    assert (found, np.angle(match) / 4) == pytest.approx((delay, 0.2), abs=0.01)


@pytest.mark.parametrize("shift", [-1, 0, 2])
def test_the_centre_is_where_the_blocks_do_not_rotate(shift):
    rng, step = np.random.default_rng(2), 2 * np.pi / 32
    cells = qam(rng, "16qam", 40, 100) * np.exp(1j * shift * step * np.arange(40))[:, None]
    spectra, bodies = np.roll(np.pad(cells, ((0, 0), (0, 28))), -50, 1), np.full(39, 33 / 32)
    assert weigh_centres(spectra, np.arange(-50, 50), bodies, 1e-3, [], None).shift == shift


def test_the_analysis_and_the_bursts_agree_on_a_band_in_filtered_noise():
    rng = np.random.default_rng(3)
    signal = sent.received(rng, sent.plain(rng, "qpsk", 300, 128, 16, 9), 50)
    spectrum = np.fft.fft(noise(rng, len(signal.samples)))
    shelf = np.fft.ifft(spectrum * (np.abs(np.fft.fftfreq(len(spectrum))) < 22 / 128))
    samples = signal.samples + 0.4 * shelf
    found, (burst,) = bo.analyze(samples), bo.demodulate_bursts(samples)
    assert list(found.carriers) == burst.carriers.tolist() == band(9).tolist()
    assert found.cfo == pytest.approx(burst.cfo, abs=0.02)
