"""The tracker alone, from a true start, through what radios and the air do to a signal."""

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.acquisition.result import SignalState
from blindofdm.dsp.hold import SampleHold
from blindofdm.tracking.tracker import Track, Tracker, TrackerOptions
from blindofdm.waveform.framing import (
    block_spectra,
    frequency_response,
    modulate,
    noise_folding,
    random_symbols,
)

CFO, DEEP = 1.7, 1500  # blocks after which the loop has slowed down


class Air:
    """Random symbols with known pilots, through a channel. Tests then spoil the `samples`."""

    def __init__(self, waveform, blocks, antennas=1, taps=None, snr_db=24, seed=0):
        self.waveform, self.rng = waveform, np.random.default_rng(seed)
        streams, rng = waveform.transmitters, self.rng
        self.sent = random_symbols(waveform, blocks, rng)
        self.pilots = rng.choice([-1.0, 1.0], (blocks, streams, len(waveform.pilot_carriers)))
        self.sent[..., waveform.pilot_positions] = self.pilots
        if taps is None:
            taps = np.zeros((10, antennas, streams), complex)
            taps[6:] = 0.12 * rng.normal(size=(4, antennas, streams, 2)) @ [1, 1j]
            taps[6] += np.eye(antennas, streams)
        self.taps = np.reshape(taps, (-1, antennas, streams))
        sent = modulate(self.sent, waveform)
        self.times = np.arange(sent.shape[1])
        paths = [list(map(np.convolve, sent, row)) for row in self.taps.transpose(1, 2, 0)]
        self.samples = np.sum(paths, axis=1)[:, self.times] * self.carrier(CFO)
        self.noise = self.samples.var() * 10 ** (-snr_db / 10)
        self.samples += self.gaussian(len(self.times), self.noise)

    def carrier(self, offsets):
        offsets = np.broadcast_to(offsets, self.times.shape)
        return np.exp(2j * np.pi * (np.cumsum(offsets) - offsets[0]) / self.waveform.fft_size)

    def gaussian(self, count, variance):
        shape = (len(self.samples), count, 2)
        return self.rng.normal(size=shape) @ [1, 1j] * np.sqrt(variance / 2)

    def tracker(self, block=0, lost=0, pilots=True, backward=False, **options):
        """Start at a block before which so many samples were `lost`."""
        waveform, position = self.waveform, block * self.waveform.block_length
        phasor = np.exp(2j * np.pi * CFO * position / waveform.fft_size)
        response = frequency_response(self.taps, waveform).transpose(1, 2, 0) * phasor
        known = response, self.noise * noise_folding(waveform), np.zeros(len(response), complex)
        start = SignalState(position - lost, CFO, 0.0, *known)
        pilots = self.pilots if pilots else None
        return Tracker(waveform, start, TrackerOptions(**options), backward, pilots, block)

    def track(self, tracker, trace=False):
        hold = SampleHold(len(self.samples))
        hold.append(self.samples)
        return Track.joined(tracker.run(hold, len(self.sent), trace))

    def wrong(self, track):
        """Return each block's share of wrong data symbols."""
        labels, data = self.waveform.constellation.labels, self.waveform.data_positions
        return (labels(track.symbols) != labels(self.sent))[..., data].mean(axis=(1, 2))


def settling(since, samples):
    return np.exp(-np.abs(since) / samples) * (since >= 0)


# Each gives a factor on the samples, from the time since the fault began.
FACTORS = {
    "gain settles": lambda air, since: 10 ** (0.5 * settling(since, 400)),
    "gain steps up": lambda air, since: np.where(since < 0, 1, 4),
    "gain steps down": lambda air, since: np.where(since < 0, 1, 0.25),
    "frequency settles fast": lambda air, since: air.carrier(0.5 * settling(since, 1000)),
    "frequency settles slowly": lambda air, since: air.carrier(-0.2 * settling(since, 4000)),
    "frequency steps": lambda air, since: air.carrier(0.3 * (since >= 0)),
    "frequency steps far": lambda air, since: air.carrier(-0.8 * (since >= 0)),
    "phase steps": lambda air, since: np.where(since < 0, 1, np.exp(2j)),
    "phase steps by a quarter": lambda air, since: np.where(since < 0, 1, 1j),
}
LINKS = [
    ("default", "qpsk", 1, {}),
    ("default", "16qam", 1, {"hold_channel": True}),
    ("zp", "16qam", 2, {}),
    ("sc", "qpsk", 1, {}),
    ("mimo-cp", "qpsk", 2, {}),
]


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize("preset, modulation, antennas, options", LINKS)
def test_a_change_of_gain_frequency_or_phase_costs_a_few_blocks(
    preset, modulation, antennas, options, backward
):
    air = Air(bo.Waveform.preset(preset, modulation=modulation), 500, antennas)
    clean = air.samples
    for name, factor in FACTORS.items():
        factors = factor(air, air.times - 16_043)
        block = len(air.sent) * backward
        tracker = air.tracker(block, backward=backward, **options)
        if backward:
            # Mirror the fault in time, so that the start is still true.
            factors = factors[::-1]
        air.samples = clean * factors
        assert (air.wrong(air.track(tracker)) > 0.1).sum() <= 4, name


@pytest.mark.parametrize("name", FACTORS)
def test_a_loop_that_has_slowed_down_follows_too(name):
    air = Air(bo.Waveform.preset("default", modulation="16qam"), DEEP + 300)
    air.samples *= FACTORS[name](air, air.times - 80 * DEEP - 31)
    tracker = air.tracker()
    assert (air.wrong(air.track(tracker)) > 0.1).sum() <= 4
    assert not tracker.fast


def slipped(air, slip, interval):
    """Lose or repeat so many samples in each interval. Return how many places that was."""
    hit = (air.times - 1000) % interval < abs(slip)
    air.samples = np.repeat(air.samples, 1 + np.sign(slip) * hit, axis=1)
    return hit.sum() // abs(slip)


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize("slip", [-3, -1, 1, 2])
@pytest.mark.parametrize("preset, modulation, antennas, options", LINKS)
def test_each_slip_costs_about_the_block_that_holds_it(
    preset, modulation, antennas, options, slip, backward
):
    air = Air(bo.Waveform.preset(preset, modulation=modulation), 800, antennas)
    count = slipped(air, slip, 2503)
    start = (len(air.sent), -slip * count) if backward else (0, 0)
    tracker = air.tracker(*start, backward=backward, **options)
    assert (air.wrong(air.track(tracker)) > 0.1).sum() <= 1.2 * count


def test_ofdm_needs_no_pilots_for_slips_and_gains():
    air = Air(bo.Waveform.preset("default", modulation="16qam"), 600)
    air.samples *= np.where(air.times // 7001 % 2, 4, 1)
    count = slipped(air, -2, 3001) + 6
    assert (air.wrong(air.track(air.tracker(pilots=False))) > 0.1).sum() <= 1.2 * count


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
@pytest.mark.parametrize("length, level", [(10, 100), (80, 0.3), (2400, 4)])
def test_spoiled_blocks_are_erased_and_teach_nothing(modulation, length, level):
    air = Air(bo.Waveform.preset("default", modulation=modulation), 200)
    before = air.track(air.tracker())
    air.samples[:, 8020 : 8020 + length] += air.gaussian(length, level)
    after, end = air.track(air.tracker()), (8020 + length) // 80
    assert after.sinr[100 : max(end, 101)].max() < 0.1 * before.sinr[100].mean()
    errors = [np.abs(each.symbols - air.sent)[end + 1 :][:20] ** 2 for each in (before, after)]
    assert errors[1].mean() < 1.2 * errors[0].mean()


def test_noise_alone_erases_no_block():
    air = Air(bo.Waveform.preset("default"), 3000, snr_db=12)
    level = air.track(air.tracker()).sinr.mean(axis=(1, 2))
    assert level.min() > 0.7 * np.median(level)


def test_pilots_from_a_wrong_place_in_the_frame_are_not_made_to_look_right():
    air = Air(bo.Waveform.preset("default"), 400)
    air.pilots = np.roll(air.pilots, 7, axis=0)
    seen = air.track(air.tracker()).symbols[..., air.waveform.pilot_positions].real
    assert abs(np.mean(seen * air.pilots)) < 0.12


@pytest.mark.parametrize("preset", ["default", "zp"])
@pytest.mark.parametrize(
    "delay, echo_db, least_db", [(9, 3, 15), (16, -6, 18), (16, 3, 15), (19, -8, 13), (22, -8, 11)]
)
def test_an_echo_at_the_guards_end_or_past_it_is_kept(preset, delay, echo_db, least_db):
    taps = np.r_[1, np.zeros(delay - 1), 1j * 10 ** (echo_db / 20)]
    air = Air(bo.Waveform.preset(preset), 1000, taps=taps)
    errors = np.abs(air.track(air.tracker()).symbols - air.sent) ** 2
    for part in errors[:100], errors[-100:]:
        assert -10 * np.log10(part.mean()) > least_db


def test_the_result_is_the_same_however_a_batch_is_cut():
    air = Air(bo.Waveform.preset("zp"), 200)
    air.samples *= FACTORS["frequency steps"](air, air.times - 2000)
    slipped(air, 2, 1277)
    samples, whole, parts = air.samples.astype(np.complex64), air.tracker(), air.tracker()
    whole.batch = parts.batch = 192
    expected = whole.advance(samples[:, : 192 * 80])
    tracks = [parts.advance(part) for part in np.hsplit(samples[:, : 192 * 80], 12)]
    np.testing.assert_array_equal(Track.joined(tracks).symbols, expected.symbols)
    assert (parts.position, parts.cfo) == (whole.position, whole.cfo)


def test_a_trace_shows_the_channel_of_its_own_samples_through_jumps():
    air = Air(bo.Waveform.preset("default"), 300)
    air.samples *= FACTORS["frequency steps"](air, air.times - 5000) * (1 + (air.times > 9000))
    slipped(air, -2, 6007)
    track = air.track(air.tracker(), trace=True)
    spectra = block_spectra(track.steadied.reshape(1, -1), air.waveform)
    np.testing.assert_allclose(spectra / track.responses[:, 0], track.symbols, atol=0.05)


@pytest.mark.parametrize("size, guard", [(12, 3), (32, 8), (67, 9), (96, 24), (128, 5), (1024, 64)])
@pytest.mark.parametrize("kind", ["cp", "zp"])
def test_any_fft_size_is_transformed_exactly(size, guard, kind):
    waveform = bo.Waveform(fft_size=size, guard_length=guard, guard=kind)
    air = Air(waveform, 20, taps=[1, 0.3j], snr_db=120)
    track = air.track(air.tracker(hold_channel=True))
    np.testing.assert_allclose(track.symbols, air.sent, atol=1e-4)
