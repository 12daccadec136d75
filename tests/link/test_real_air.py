"""Neighbours, other rates, swapped I and Q, fast fading, and the limit on the receiver's effort."""

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.simulation import ChannelSettings, Faults
from blindofdm.simulation.bursts import scatter_bursts
from blindofdm.simulation.neighbours import fm_station, fsk_station, tone
from blindofdm.sync.interference import find_interferers
from blindofdm.waveform.framing import modulate, random_symbols
from link_trials import Transfer, noise
from stage_chain import run_stages

preset = bo.Waveform.preset


@pytest.mark.parametrize("spacings", [-29.5, -11, -3.37, 0.002, 0.05, 8.5, 17, 26])
def test_a_strong_tone_is_removed_and_reported(spacings):
    transfer = Transfer.through(1, size=15_000, cfo=0).add(tone, spacings, 20)
    assert len(transfer.lost()) <= 1
    (found,) = transfer.receiver.interferers
    assert found.frequency == pytest.approx(spacings, abs=0.05) and found.width < 1
    assert spacings == 0.002 or found.level_db == pytest.approx(20, abs=3)


def test_tones_on_both_pilots():
    assert Transfer.through(2, cfo=1.3).add(tone, -9.7, 6).add(tone, 18.3, 6).lost() == []


@pytest.mark.parametrize("station", [fm_station, fsk_station])
@pytest.mark.parametrize(("seed", "spacings"), list(enumerate([-24, -11, 0.5, 6, 17, 22])))
def test_a_station_as_strong_as_the_link_is_erased(station, seed, spacings):
    transfer = Transfer.through(seed, cfo=0.4).add(station, spacings, 0, seed)
    assert len(transfer.lost()) <= 1
    assert any(abs(one.frequency - spacings) < 1.5 for one in transfer.receiver.interferers)


@pytest.mark.parametrize(("name", "receivers"), [("zp", 1), ("sc", 1), ("mimo-cp", 3)])
def test_other_waveforms_beside_a_tone(name, receivers):
    link = bo.Link(preset(name))
    transfer = Transfer.through(3, link, snr_db=22, channel="rayleigh-4", receivers=receivers)
    assert len(transfer.add(tone, 7.3, 10).lost()) <= 1


def test_steady_noise_is_seldom_surveyed_but_a_new_tone_is_at_once(monkeypatch):
    surveys, rng, receiver = [], np.random.default_rng(2), bo.Receiver()
    monkeypatch.setattr(
        "blindofdm.sync.excision.find_interferers",
        lambda *arguments: surveys.append(found := find_interferers(*arguments)) or found,
    )
    receiver.push(noise(rng, 1, 17 << 16))
    assert surveys == [[]] * 5
    receiver.push(noise(rng, 1, 1 << 16) + tone(1 << 16, 2e6, 3e5, rng))
    assert [round(one.frequency, 1) for one in surveys[5]] == [9.6]


def test_a_tone_that_comes_and_goes_under_a_lock():
    transfer = Transfer.through(4, size=45_000)
    clean = transfer.samples.copy()
    transfer.add(tone, 5.5, 15).samples[:, :100_000] = clean[:, :100_000]
    transfer.samples[:, 200_000:] = clean[:, 200_000:]
    statuses = []
    assert len(transfer.lost(on_status=statuses.append)) <= 3
    removing = [bool(status.interferers) for status in statuses]
    assert not removing[0] and any(removing) and not removing[-1]


@pytest.mark.parametrize("snr_db", [3, 10, 30])
@pytest.mark.parametrize("name", ["default", "zp", "sc"])
def test_the_channels_own_peaks_are_not_removed(name, snr_db):
    link = bo.Link(preset(name))
    for seed in range(30):
        channel = ("rayleigh-4", "rayleigh-12")[seed % 2]
        samples = Transfer.through(
            seed, link, 2000, snr_db=snr_db, channel=channel, delay=0
        ).samples
        assert find_interferers(samples[:, :16384], link.waveform) == []


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize(("rate", "tune"), [(2.048e6, 0), (2.4e6, 1e5), (10e6, 2.5e6)])
def test_another_rate_and_centre(rate, tune, swapped):
    transfer = Transfer.through(5, cfo=0.7).recorded_at(rate, tune)
    if rate == 10e6:
        station = fm_station(
            transfer.samples.shape[1], rate, tune - 1.05e6, np.random.default_rng(0)
        )
        transfer.samples += 10 * np.sqrt(transfer.channel.received_power) * station + 0.5
    if swapped:
        transfer.samples = 1j * transfer.samples.conj()
    assert transfer.lost(sample_rate=rate, link_rate=2e6, tune=tune) == []
    assert transfer.receiver.status.swapped == swapped
    assert transfer.receiver.status.cfo == pytest.approx(0.7, abs=0.003)


@pytest.mark.parametrize("name", ["default", "zp", "sc", "mimo-zp", "wifi-a"])
def test_swapped_i_and_q_on_every_kind_of_waveform(name):
    link = bo.Link(preset(name))
    transfer = Transfer.through(6, link, 3000, channel="rayleigh-4", receivers=2)
    transfer.samples = 1j * transfer.samples.conj()
    assert transfer.lost() == [] and transfer.receiver.status.swapped


def test_the_transmitter_converts_too():
    rates, data = {"sample_rate": 5e6, "link_rate": 2e6, "tune": -1.2e6}, bytes(range(256)) * 9
    transmitter, receiver = bo.Transmitter(**rates), bo.Receiver(**rates)
    samples = transmitter.send(data)
    assert transmitter.samples_sent == samples.shape[1]
    assert samples.shape[1] == pytest.approx(2.5 * bo.Transmitter().send(data).shape[1], abs=1)
    power = np.abs(np.fft.fft(samples[0])) ** 2
    assert power @ np.fft.fftfreq(len(power), 1 / 5e6) / power.sum() == pytest.approx(
        -1.2e6, rel=0.02
    )
    assert b"".join(one.payload for one in receiver.push(samples) + receiver.finish()) == data


@pytest.mark.parametrize(("ppm", "snr_db"), [(1000, 20), (-1000, 20), (300, 20), (-700, 9)])
def test_a_sample_clock_far_off_is_followed_and_reported(ppm, snr_db):
    transfer = Transfer.through(7, size=30_000, snr_db=snr_db, faults=Faults(clock_ppm=ppm))
    assert transfer.lost() == []
    assert transfer.receiver.status.clock_ppm == pytest.approx(ppm, abs=10)


@pytest.mark.parametrize(("doppler", "most_lost"), [(100, 2), (200, 10)])
def test_fast_fading(doppler, most_lost):
    transfers = (
        Transfer.through(seed, size=25_000, channel="rayleigh-12", doppler=doppler)
        for seed in range(4)
    )
    assert sum(len(transfer.lost()) for transfer in transfers) <= most_lost


def test_after_each_gap_the_last_channel_is_taken_up(monkeypatch):
    fits = []
    fit = bo.acquisition.acquire.Acquirer.fit
    monkeypatch.setattr(
        "blindofdm.acquisition.acquire.Acquirer.fit", lambda *a: fits.append(1) or fit(*a)
    )
    drops = [(at, 500) for at in range(40_000, 380_000, 40_000)]
    transfer = Transfer.through(8, size=30_000, snr_db=12, faults=Faults(drops=drops))
    assert len(transfer.lost()) <= len(drops) + 2
    assert transfer.receiver.acquisitions > len(drops) and len(fits) <= 4


def other_ofdm(count):
    waveform = preset("default")
    return modulate(random_symbols(waveform, count // 80, np.random.default_rng(9)), waveform)


def work_on(samples, **options):
    receiver = bo.Receiver(**options)
    assert receiver.push(samples) + receiver.finish() == []
    return receiver._demodulator.budget.spent


def test_what_is_not_our_signal_gets_no_attempt():
    rng, count = np.random.default_rng(10), 400_000
    weak = Transfer.through(10, size=30_000, snr_db=-4).samples
    for samples in (other_ofdm(count), fm_station(count, 2e6, 3e5, rng), weak):
        assert work_on(samples + 0.03 * noise(rng, samples.shape[-1])) < 12_000


def test_the_budget_bounds_the_work_unless_the_search_is_long():
    # Each burst has our pilots, and symbols of another kind.
    other = bo.Link(preset("default", modulation="16qam"), packet_size=1012)
    bursts = [Transfer.through(seed, other, 1, snr_db=8, delay=6000) for seed in range(6)]
    samples = np.hstack([burst.samples / np.sqrt(burst.channel.noise_variance) for burst in bursts])
    bounded = work_on(samples)
    assert bounded < 160_000 + samples.shape[1] / 16 < work_on(samples, long_search=True) / 2


def test_the_output_beside_a_station_does_not_depend_on_the_cut():
    transfer = Transfer.through(11, size=12_000).add(fm_station, 9, 0).recorded_at(2.4e6, 1e5)
    results = []
    for size in (1 << 20, 3001):
        statuses = []
        receiver = bo.Receiver(
            sample_rate=2.4e6, link_rate=2e6, tune=1e5, on_status=statuses.append
        )
        pieces = np.split(transfer.samples, range(size, transfer.samples.shape[1], size), axis=1)
        packets = [one for piece in pieces for one in receiver.push(piece)] + receiver.finish()
        results.append((packets, [(one.locked, one.position) for one in statuses]))
    assert results[0] == results[1] and len(results[0][0]) >= 23


def diagnosis_of(samples, link=None, **options):
    receiver = bo.Receiver(link, **options)
    assert receiver.push(samples) + receiver.finish() == []
    return receiver.diagnosis()


@pytest.mark.parametrize("name", ["default", "zp"])
@pytest.mark.parametrize(
    ("rate", "tune"), [(2.016e6, 0), (2.048e6, 0), (2.4e6, 0), (4e6, 0), (10e6, 2.5e6), (1.8e6, 0)]
)
def test_another_sample_rate_is_named_with_the_rate_that_fits(name, rate, tune):
    link = bo.Link(preset(name))
    samples = Transfer.through(12, link, 5000).recorded_at(rate, tune).samples
    found = diagnosis_of(samples, link, sample_rate=rate)
    assert (found.cause, found.link_rate) == (
        "sample rate",
        2e6,
    ) and "--link-rate 2M" in found.message


@pytest.mark.parametrize("snr_db", [-8, -4, 0])
def test_a_weak_signal_is_named_with_its_snr(snr_db):
    found = diagnosis_of(Transfer.through(13, snr_db=snr_db).samples)
    assert found.cause == "too weak" and found.snr_db == pytest.approx(snr_db, abs=2)


@pytest.mark.parametrize(
    "sent",
    [
        bo.Link(fec="3/4"),
        bo.Link(packet_size=200),
        bo.Link(preset("default", modulation="16qam")),
        bo.Link(bo.Waveform(128, 16)),
        bo.Link(preset("wifi-a")),
    ],
)
def test_other_link_options_are_named(sent):
    assert diagnosis_of(Transfer.through(14, sent, 4000).samples).cause == "link options"


@pytest.mark.parametrize("name", ["default", "zp"])
@pytest.mark.parametrize(("blocks", "gap"), [(8, 731), (10, 123), (14, 98), (27, 766), (29, 36)])
def test_packets_at_even_intervals_are_not_blamed_on_the_rate_or_the_noise(name, blocks, gap):
    waveform, rng = preset(name), np.random.default_rng(gap)
    packets = [modulate(random_symbols(waveform, blocks, rng), waveform)[0] for _ in range(40)]
    train = np.convolve(np.pad(packets, ((0, 0), (0, gap))).ravel(), [0.8, 0.5j, -0.3])
    found = diagnosis_of(train + 0.1 * noise(rng, len(train)), bo.Link(waveform), sample_rate=2e6)
    assert found.cause == "link options" and "found a signal" in found.message
    assert found.snr_db == pytest.approx(19, abs=4)


def test_an_interferer_or_no_signal_is_named():
    rng = np.random.default_rng(15)
    quiet = noise(rng, 100_000)
    found = diagnosis_of(quiet + 30 * fm_station(100_000, 2e6, -3e5, rng), sample_rate=2e6)
    assert found.cause == "interferer" and "kHz below the centre" in found.message
    gated = quiet * (1 + 10 * (np.arange(100_000) // 700 % 2))
    for samples in (quiet, gated, np.zeros(50_000), quiet[:10], quiet[:0]):
        assert diagnosis_of(samples).cause == "no signal"


@pytest.mark.parametrize(
    ("name", "modulation", "snr_db"),
    [("default", "qpsk", 8), ("default", "16qam", 17), ("sc", "qpsk", 15), ("sc", "qpsk", 12)],
)
def test_the_budget_pays_for_a_train_of_bursts_from_new_senders(name, modulation, snr_db):
    link, rng = bo.Link(preset(name, modulation=modulation)), np.random.default_rng(16)
    bursts = [bo.Transmitter(link).send(rng.bytes(400)) for _ in range(20)]
    settings = ChannelSettings("rayleigh", snr_db)
    samples = scatter_bursts(bursts, link.waveform, settings, gaps=(3000, 9000))[0]
    receiver = bo.Receiver(link)
    assert len(receiver.push(samples) + receiver.finish()) >= 19


@pytest.mark.parametrize(("station", "level_db"), [(tone, 15), (fm_station, -3)])
def test_the_stages_remove_interference_too(station, level_db):
    transfer = Transfer.through(17, size=15_000, channel="rayleigh-4").add(station, 23.4, level_db)
    assert len(run_stages(transfer.link, transfer.samples.astype(np.complex64))[0]) >= 28


@pytest.mark.parametrize("swapped", [False, True])
def test_the_alias_on_the_other_side_of_the_centre_holds_no_lock(swapped):
    rates = {"sample_rate": 2.4e6, "link_rate": 1e6, "tune": -5e5}
    samples = np.pad(bo.Transmitter(**rates).send(bytes(5000)), ((0, 0), (400_000, 400_000)))
    receiver = bo.Receiver(**rates)
    assert len(receiver.push(samples.conj() if swapped else samples) + receiver.finish()) == 10
