"""The transmitter's spectrum and peaks, and what may change while it runs."""

import numpy as np
import pytest
from scipy import signal

import blindofdm as bo
from blindofdm.dsp.shaping import PEAK, Limiter, Shaper
from blindofdm.waveform.framing import block_spectra, modulate, random_symbols
from link_trials import noise

DATA = np.random.default_rng(2).bytes(30_000)
LINK = bo.Link(mode="qpsk-1/2")
WAVEFORMS = {  # and the carriers between which the spectrum must lie
    "default": (LINK.waveform, -30, 30),
    "zp": (bo.Waveform.preset("zp"), -30, 30),
    "mimo": (bo.Waveform.preset("mimo-cp"), -30, 30),
    "wifi-n": (bo.Waveform.preset("wifi-n"), -30.7, 30.7),
    "spread": (bo.Waveform.preset("default", precoder="sc"), -30, 30),
    "off centre": (bo.Waveform(128, 32, carriers=range(-10, 50)), -14, 53),
    "large": (bo.Waveform(512, 128, carriers=range(-150, 151)), -158, 158),
}


def leakage_db(samples, waveform, low=-30, high=30):
    size = waveform.fft_size
    bins, density = signal.welch(samples, size, nperseg=8 * size, return_onesided=False)
    inside = density[np.isin(np.round(bins), waveform.used_carriers)].mean()
    return 10 * np.log10(density[(bins <= low) | (bins >= high)].max() / inside)


@pytest.mark.parametrize("name", WAVEFORMS)
def test_the_spectrum_is_40_db_down_for_streams_and_lone_bursts(name):
    waveform, *edges = WAVEFORMS[name]
    sender = bo.Transmitter(bo.Link(waveform, mode="qpsk-1/2"))
    bursts = [np.pad(sender.send(DATA[at : at + 20])[-1], 150) for at in range(150)]
    for samples in sender.send(DATA)[-1], np.concatenate(bursts):
        assert leakage_db(samples, waveform, *edges) < -42


def test_only_format_3_is_shaped_and_only_where_carriers_are_null():
    for sender in bo.Transmitter(), bo.Transmitter(LINK, shaped=False):
        assert leakage_db(sender.send(DATA)[0], LINK.waveform) > -20
    link = bo.Link(bo.Waveform.preset("sc"), mode="qpsk-1/2")
    sent = [bo.Transmitter(link, shaped=shaped).send(DATA[:900]) for shaped in (True, False)]
    assert np.array_equal(*sent)


@pytest.mark.parametrize("name", WAVEFORMS)
def test_shaping_leaves_the_cells_fit_for_64_qam_anywhere_in_the_guard(name):
    waveform = WAVEFORMS[name][0]
    samples = modulate(random_symbols(waveform, 200, np.random.default_rng(0)), waveform)
    shaper, sent = Shaper(waveform), block_spectra(samples, waveform)[1:-1]
    shaped = np.hstack([shaper.process(samples), shaper.flush()])[:, shaper.reach : -shaper.reach]
    for delay, limit_db in (0, -31), (waveform.guard_length // 2, -40):
        cells = block_spectra(np.roll(shaped, delay, axis=1), waveform)[1:-1]
        gains = (cells * sent.conj()).sum(axis=0) / (np.abs(sent) ** 2).sum(axis=0)
        assert np.abs(gains).min() > 0.95
        assert 10 * np.log10(np.mean(np.abs(cells / gains - sent) ** 2)) < limit_db


@pytest.mark.parametrize("rates", [{}, {"sample_rate": 2.5e6, "link_rate": 1e6, "tune": 5e5}])
def test_the_highest_level_neither_clips_nor_spreads(rates):
    link = bo.Link(mode="64qam-5/6")
    sender = bo.Transmitter(link, level=-9, **rates)
    samples, usual = sender.send(DATA * 3)[0], bo.Transmitter(link, **rates).send(DATA * 3)[0]
    linear = usual * 10 ** (-9 / 20) / 0.2
    assert np.abs(linear).max() > 1.1 and np.abs(signal.resample_poly(samples, 4, 1)).max() < 1
    assert np.var(samples) == pytest.approx(sender.power, rel=0.04)
    assert 10 * np.log10(np.var(samples - linear) / np.var(linear)) < -36
    assert rates or leakage_db(samples, link.waveform) < -42


@pytest.mark.parametrize("make", [lambda: Shaper(LINK.waveform), lambda: Limiter(1)])
def test_the_cut_into_calls_changes_nothing(make):
    samples = 0.5 * noise(np.random.default_rng(1), 3000).astype(np.complex64).reshape(1, -1)
    whole, cut = make(), make()
    expected = np.hstack([whole.process(samples), whole.flush()])
    pieces = np.split(samples, [1, 1, 30, 100, 2900], axis=1)
    np.testing.assert_allclose(
        np.hstack([*map(cut.process, pieces), cut.flush()]), expected, 0, 1e-6
    )
    if isinstance(whole, Limiter):
        assert expected.shape == samples.shape and np.abs(expected).max() < PEAK + 1e-6


def test_mode_level_and_tuning_change_between_packets_and_none_is_lost():
    rates = {"sample_rate": 4e6, "link_rate": 1e6}
    sender, receiver = bo.Transmitter(LINK, **rates), bo.Receiver(LINK, **rates)
    parts = [sender.push(DATA[:1001])]
    sender.mode, sender.level = "16qam-3/4", -20
    parts.append(sender.push(DATA[1001:2001]))
    sender.tune = -1e6
    parts += [sender.idle(100), sender.push(DATA[2001:3000]), sender.finish()]
    assert [np.std(parts[at]) for at in (0, 1, 3)] == pytest.approx([0.2, 0.1, 0.1], rel=0.05)
    assert sender.samples_sent == sum(part.shape[1] for part in parts)
    packets = receiver.push(np.hstack(parts[:3]))
    receiver.tune = -1e6
    packets += receiver.push(np.hstack(parts[3:])) + receiver.finish()
    assert b"".join(packet.payload for packet in packets) == DATA[:3000]
    assert [packet.mode for packet in packets] == ["qpsk-1/2"] * 2 + ["16qam-3/4"] * 4
    for end in sender, receiver:
        with pytest.raises(bo.InputError, match="outside"):
            end.tune = 1.9e6
        assert end.tune == -1e6
