"""Error rates against SNR for blind receivers and two that are told more.

Both baselines are given the timing, the offset and the noise level. One is given the channel of
every block. The other gets training blocks before each frame, whose cost in rate is not counted.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..dsp.delay_prior import DelayPrior, beyond_guard
from ..dsp.mmse import equalise_spectra
from ..link.lock import Frames
from ..link.receiver import Receiver
from ..packets.decoder import FrameDecoder
from ..packets.encoder import PacketEncoder
from ..packets.layout import Link
from ..simulation import Channel, ChannelSettings
from ..simulation.settings import draw_start
from ..waveform import Waveform
from ..waveform.framing import block_spectra, frequency_response, modulate, noise_folding, unprecode
from .results import Panel, Values

BITS = Panel("Bit errors after decoding", "SNR (dB)", "bit error rate")
PACKETS = Panel("Lost packets", "SNR (dB)", "packet error rate")
PANELS = (BITS, PACKETS)

Equalised = tuple[Array, Array]
Choices = Mapping[str, Any]  # the keyword arguments of a `Receiver`


class _RecordingReceiver(Receiver):
    """Keeps the symbols of failed packets too, so that their bits can be counted."""

    def __init__(self, link: Link, antennas: int, choices: Choices) -> None:
        super().__init__(link, antennas, **choices)
        self.frames: list[Frames] = []

    def _observe(self, frames: Frames) -> None:
        self.frames += frames.one_by_one()


def _send(symbols: Array, waveform: Waveform, settings: ChannelSettings) -> tuple[Array, Channel]:
    sent = modulate(symbols, waveform)
    channel = Channel(settings, waveform, float(np.mean(np.abs(sent) ** 2)))
    return channel.process(np.pad(sent, ((0, 0), (0, 2 * waveform.block_length)))), channel


def _blind(
    sent: Array, link: Link, settings: ChannelSettings, choices: Choices
) -> tuple[Equalised, int]:
    """Return the symbols, with zeros where no lock held, and the number of packets handed out."""
    receiver = _RecordingReceiver(link, settings.receivers, choices)
    packets = receiver.push(_send(sent, link.waveform, settings)[0]) + receiver.finish()
    symbols, sinr = np.zeros(sent.shape, np.complex64), np.zeros(sent.shape, np.float32)
    for frame in receiver.frames:
        first = round((frame.position - settings.delay) / link.frame_length) * link.frame_blocks
        if 0 <= first < len(sent):
            place = slice(first, first + link.frame_blocks)
            symbols[place], sinr[place] = frame.symbols, frame.sinr
    return (symbols, sinr), len(packets)


def _synchronised(
    symbols: Array, waveform: Waveform, settings: ChannelSettings
) -> tuple[Array, Channel, int, float]:
    """Return the spectra through the best window, the channel, the window's cut, and the noise."""
    samples, channel = _send(symbols, waveform, settings.replace(cfo=0, delay=0))
    power = np.sum(np.abs(channel.taps) ** 2, axis=(1, 2))
    delays = np.arange(len(power))
    cut = min(
        range(min(len(power), waveform.block_length)),
        key=lambda cut: power @ beyond_guard(delays - cut, waveform),
    )
    folded = noise_folding(waveform)
    spectra = block_spectra(samples[:, cut:], waveform)[: len(symbols)]
    return spectra, channel, cut, max(channel.noise_variance * folded, 1e-9)


def _joined(parts: Sequence[Equalised]) -> Equalised:
    sinr = [np.broadcast_to(quality, symbols.shape) for symbols, quality in parts]
    return np.concatenate([symbols for symbols, _ in parts]), np.concatenate(sinr)


def _known_channel(sent: Array, waveform: Waveform, settings: ChannelSettings) -> Equalised:
    spectra, channel, cut, noise = _synchronised(sent, waveform, settings)
    advance = np.exp(2j * np.pi * waveform.used_carriers * cut / waveform.fft_size)
    step, parts = 1 if settings.doppler else len(sent), []
    for first in range(0, len(sent), step):
        taps = channel.taps_at(round((first + 0.5) * waveform.block_length) + cut)
        response = frequency_response(taps, waveform).transpose(1, 2, 0) * advance
        parts.append(equalise_spectra(spectra[first : first + step], response, noise, waveform))
    return _joined(parts)


def _pilot_based(sent: Array, link: Link, settings: ChannelSettings) -> Equalised:
    """Least squares on one training block for each transmitter, smoothed within the guard."""
    waveform = link.waveform
    streams, used = waveform.transmitters, waveform.used_carriers
    chirp = np.exp(1j * np.pi * np.arange(len(used)) ** 2 / len(used))
    training = linalg.dft(streams)[..., None] * chirp
    frames = sent.reshape(-1, link.frame_blocks, *sent.shape[1:])
    headers = np.broadcast_to(unprecode(training, waveform), (len(frames), *training.shape))
    trained = np.concatenate([headers, frames], axis=1).astype(np.complex64)
    spectra, _, _, noise = _synchronised(trained.reshape(-1, *sent.shape[1:]), waveform, settings)
    prior, parts = DelayPrior.within_guard(waveform), []
    for frame in np.split(spectra, len(frames)):
        raw = np.einsum("bjd,bkd->jkd", frame[:streams], training.conj()) / streams
        errors = np.full(len(used), noise / streams / np.mean(np.abs(raw) ** 2))
        response = prior.smooth(raw, used, errors, used)
        parts.append(equalise_spectra(frame[streams:], response, noise, waveform))
    return _joined(parts)


def sweep_trial(
    link: Link,
    settings: ChannelSettings,
    snrs_db: Sequence[float],
    packets: int,
    drawn: Sequence[str],
    blind: Mapping[str, Choices],
    rng: np.random.Generator,
) -> Values:
    """Send one burst of `packets` over one new channel at each SNR.

    `blind` gives each blind receiver's curve and settings. All hear the same samples.
    `drawn` names those of "cfo" and "delay" that are drawn anew too. Bits are counted over whole
    packets, checked or not, and a packet that no lock covered has about half of them wrong.
    """
    encoder, decoder = PacketEncoder(link), FrameDecoder(link)
    data = rng.bytes(packets * link.packet_size)
    sent = np.concatenate([encoder.push(data), encoder.end_message(), encoder.end_burst()])
    truth = decoder.decode_bytes(sent, np.ones(sent.shape))[:packets]
    start = {name: value for name, value in draw_start(rng).items() if name in drawn}
    settings = settings.replace(seed=int(rng.integers(1 << 62)), **start)
    values = {}
    for snr_db in snrs_db:
        now = settings.replace(snr_db=snr_db)
        receivers: dict[str, tuple[Equalised, int | None]] = {
            **{name: _blind(sent, link, now, choices) for name, choices in blind.items()},
            "pilot-based": (_pilot_based(sent, link, now), None),
            "known channel": (_known_channel(sent, link.waveform, now), None),
        }
        for name, (equalised, handed_out) in receivers.items():
            wrong = decoder.decode_bytes(*equalised)[:packets] ^ truth
            lost = wrong.any(axis=1).sum() if handed_out is None else packets - handed_out
            values[BITS.title, name, snr_db] = float(np.unpackbits(wrong).mean())
            values[PACKETS.title, name, snr_db] = lost / packets
    return values
