"""`Channel`: the streaming simulator, from a transmitter's samples to a receiver's."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..checks import real_number
from ..dsp.resampler import Resampler
from ..waveform import Waveform
from .front_end import FrontEnd
from .interference import Interference
from .multipath import Multipath
from .oscillator import Oscillator
from .profiles import CHANNELS, Paths, RayleighProfile, fixed_paths, with_correlation, with_echo
from .scoring import response_at_cut
from .settings import ChannelSettings
from .settling import Settling
from .static import as_taps, as_transmitted

# Long inputs go through in pieces that stay in the processor's cache.
_PIECE = 1 << 14


def _draw_paths(settings: ChannelSettings, transmitters: int, rng: np.random.Generator) -> Paths:
    antennas = settings.receivers, transmitters
    if not isinstance(settings.channel, str):
        return fixed_paths(as_taps(settings.channel), *antennas)
    profile = CHANNELS[settings.channel]
    if settings.delay_spread is not None and isinstance(profile, RayleighProfile):
        profile = profile.spread_over(settings.delay_spread)
    paths = profile.draw(rng, settings.sample_rate, *antennas)
    correlations = settings.receive_correlation, settings.transmit_correlation
    return with_correlation(paths, *correlations) if any(correlations) else paths


def _power_gains(taps: Array, waveform: Waveform) -> Array:
    """The power gain of each filter along the last axis, for random symbols on this waveform."""
    length = taps.shape[-1]
    lags = np.arange(length)
    occupied = np.zeros(waveform.fft_size)
    occupied[waveform.used_carriers] = 1 / len(waveform.used_carriers)
    # Samples are correlated only within one block.
    extent = waveform.uniform.block_length if waveform.guard == "cp" else waveform.fft_size
    signal = np.fft.fft(occupied)[lags % waveform.fft_size] * np.maximum(1 - lags / extent, 0)
    own = np.fft.ifft(np.abs(np.fft.fft(taps, 2 * length)) ** 2)[..., :length]
    return 2 * (own @ signal).real - own[..., 0].real


class _Adjustable:
    """A setting of a `Channel` that any thread may change. It holds from the next sample."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, channel: "Channel", owner: type | None = None) -> float:
        return self if channel is None else getattr(channel.settings, self._name)

    def __set__(self, channel: "Channel", value: float) -> None:
        channel.settings = channel.settings.replace(**{self._name: value})


class Channel:
    """Multipath, fading, offset, noise and radio faults, however the input is cut into calls.

    `signal_power` is the mean power a sample of each transmitter. The noise is set from it and
    from the channel's gain on the waveform's carriers: the mean gain, while there is Doppler.
    """

    snr_db = _Adjustable()
    cfo = _Adjustable()
    doppler = _Adjustable()

    def __init__(self, settings: ChannelSettings, waveform: Waveform, signal_power: float) -> None:
        self.settings, self.waveform = settings, waveform
        self._signal_power = real_number("signal_power", signal_power, 1e-20, 1e20)
        # Each part has its own random stream, so that adding a fault changes nothing else.
        path_rng, fading_rng, self._noise_rng, phase_rng, front_rng, other_rng = (
            np.random.Generator(np.random.SFC64(seed))
            for seed in np.random.SeedSequence(settings.seed).spawn(6)
        )
        faults, receivers = settings.faults, settings.receivers
        self._paths = _draw_paths(settings, waveform.transmitters, path_rng)
        if faults.echo_db is not None:
            self._paths = with_echo(self._paths, faults.echo_delay, faults.echo_db, path_rng)
        settles = faults.settling_gain_db or faults.settling_power_db or faults.settling_cfo
        self._settling = Settling(faults, waveform) if settles else None
        self._multipath = Multipath(self._paths, fading_rng)
        step = 1 / (1 + faults.clock_ppm * 1e-6)
        self._clock = Resampler(step, receivers + bool(settles)) if faults.clock_ppm else None
        drift = faults.cfo_drift * 1e-6 / waveform.fft_size
        self._oscillator = Oscillator(drift, faults.phase_noise, phase_rng)
        self._interference = Interference(faults, receivers, waveform.fft_size, other_rng)
        self._front_end = FrontEnd(faults, receivers, front_rng)
        self._silence_due = settings.delay
        self._burst_left = faults.burst_length or math.inf
        self._set_doppler(settings.doppler)

    @property
    def taps(self) -> Array:
        """The true (taps, receivers, transmitters) taps now, for scoring and plots only."""
        return self.taps_at(self._multipath.position)

    def taps_at(self, sample_index: int) -> Array:
        """The true taps at a sample since `doppler` was last set. The `delay` counts."""
        return self._multipath.taps_at(sample_index)

    def response_at(self, position: int) -> Array:
        """The true (used carriers, J, K) response of a block that a receiver cuts at `position`.

        That is an index into the output, such as a `Status` has. The offset's phase counts from
        there, and the faults are left aside.
        """
        waveform, period = self.waveform, self.waveform.block_length
        taps, size = self.taps_at(position + period // 2), waveform.fft_size
        # Of the cuts a block apart, the one that lays the guard over the strongest tap.
        nearest = np.sum(np.abs(taps) ** 2, axis=(1, 2)).argmax() - waveform.guard_length // 2
        cut = nearest + round(math.remainder(position - self.settings.delay - nearest, period))
        response = response_at_cut(taps, waveform, cut)
        return response * np.exp(2j * np.pi * self.cfo * position / size)

    @property
    def lead(self) -> int:
        """The tap at which a path of no delay peaks. Fractional delays need taps before it."""
        return self._paths.lead

    @property
    def drifted_cfo(self) -> float:
        """The true offset now, with its drift and its step."""
        faults, position = self.settings.faults, self._front_end.position
        step = faults.cfo_step * (position > faults.carrier_step_at)
        return self.cfo + faults.cfo_drift * 1e-6 * position + step

    @property
    def noise_variance(self) -> float:
        """That of one sample on one antenna."""
        return self.received_power * 10 ** (-self.snr_db / 10)

    def process(self, samples: ArrayLike) -> Array:
        """Turn (transmitters, time) samples into (receivers, time) complex64 samples."""
        sent = as_transmitted(samples, self.waveform.transmitters)
        return self._receive(self._with_silences(sent.astype(np.complex64, copy=False)))

    def flush(self) -> Array:
        """Return what the filters still hold. The channel can go on after it."""
        self._silence_due += self._multipath.order + (self._clock.lookahead if self._clock else 0)
        return self._receive(self._silence())

    def _silence(self) -> Iterator[Array]:
        while self._silence_due:
            count = min(self._silence_due, _PIECE)
            self._silence_due -= count
            yield np.zeros((self.waveform.transmitters, count), np.complex64)

    def _with_silences(self, sent: Array) -> Iterator[Array]:
        faults = self.settings.faults
        while sent.shape[1]:
            if not self._burst_left:
                self._burst_left = faults.burst_length
                self._silence_due += faults.silence
            yield from self._silence()
            count = int(min(sent.shape[1], _PIECE, self._burst_left))
            self._burst_left -= count
            yield sent[:, :count]
            sent = sent[:, count:]

    def _receive(self, pieces: Iterable[Array]) -> Array:
        nothing = np.empty((self.settings.receivers, 0), np.complex64)
        return np.concatenate([nothing, *map(self._receive_piece, pieces)], axis=1)

    def _receive_piece(self, sent: Array) -> Array:
        if self.doppler != self._doppler:
            self._set_doppler(self.doppler)
        if self._settling:
            sent, gain = self._settling.process(sent)
            # The gain rides along as a last row, so that it keeps time with the sample clock.
            samples = np.vstack([self._multipath.process(sent), gain.astype(np.complex64)])
        else:
            samples = self._multipath.process(sent)
        if self._clock:
            samples = self._clock.process(samples)
        samples, gains = np.split(samples, [self.settings.receivers])
        self._oscillator.rotate(samples, self.cfo / self.waveform.fft_size)
        self._step_carrier(samples)
        if variance := self.noise_variance:
            # Time comes first, so that the draws do not depend on the cut.
            noise = self._noise_rng.standard_normal((*samples.shape[::-1], 2), np.float32)
            noise *= np.float32(math.sqrt(variance / 2))
            samples += noise.view(np.complex64)[..., 0].T
        self._interference.add(samples, self._front_end.position, self.received_power)
        if self._settling:
            samples *= gains.real
        return self._front_end.process(samples, self.received_power, variance)

    def _step_carrier(self, samples: Array) -> None:
        faults = self.settings.faults
        if faults.cfo_step or faults.phase_step:
            since = self._front_end.position - faults.carrier_step_at + np.arange(samples.shape[1])
            phase = faults.phase_step + 2 * np.pi * faults.cfo_step / self.waveform.fft_size * since
            samples *= np.exp(1j * phase * (since >= 0))

    def _set_doppler(self, doppler: float) -> None:
        self._doppler = doppler
        self._multipath.set_speed(doppler / self.settings.sample_rate)
        if doppler:
            powers = (np.abs(self._paths.amplitudes) ** 2).sum(axis=(1, 2))
            gain = powers @ _power_gains(self._paths.pulses, self.waveform)
        else:
            gain = _power_gains(np.moveaxis(self.taps, 0, -1), self.waveform).sum()
        self.received_power = self._signal_power * float(gain) / self.settings.receivers
