"""One burst through `demodulate`, scored beside a receiver that knows the channel.

Both equalise each carrier by MMSE, and both use the clean part of the prefix.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..demodulation.recording import demodulate
from ..dsp.mmse import equalise_spectra
from ..simulation import convolve, rayleigh_taps
from ..simulation.scoring import align_symbols
from ..waveform import Waveform
from ..waveform.framing import (
    frequency_response,
    modulate,
    random_symbols,
    shift_frequency,
)
from .baselines import informed_spectra
from .results import bootstrap

TWELVE_TAPS = tuple(np.exp(-np.arange(12) / 3))
HANDICAP_DB = 0.5


@dataclass(frozen=True)
class Score:
    """Symbol error rates, and the blind receiver's errors in spacings and in samples.

    `handicapped` is the known-channel receiver with HANDICAP_DB less SNR.
    """

    blind: float
    known: float
    handicapped: float
    cfo_error: float
    timing_error: int


def score_burst(
    waveform: Waveform,
    blocks: int,
    snr_db: float,
    rng: np.random.Generator,
    powers: Sequence[float] = TWELVE_TAPS,
    receivers: int = 1,
    largest_cfo: float = 4.0,
) -> Score:
    """Draw symbols, Rayleigh taps, a start and an offset. All receivers get the same noise."""
    sent = random_symbols(waveform, blocks, rng)
    taps = rayleigh_taps(rng, np.asarray(powers), receivers, waveform.transmitters)
    start, cfo = int(rng.integers(2 * waveform.block_length)), rng.uniform(-1, 1) * largest_cfo
    clean = convolve(taps, np.pad(modulate(sent, waveform), ((0, 0), (start, len(taps)))))
    burst = np.s_[:, start : start + blocks * waveform.block_length]
    variance = np.mean(np.abs(clean[burst]) ** 2) * 10 ** (-snr_db / 10)
    noise = rng.standard_normal((*clean.shape, 2)).view(complex)[..., 0] * np.sqrt(variance / 2)
    data = sent[..., waveform.data_positions]

    def error_rate(symbols: Array) -> float:
        return float(np.mean(~np.isclose(waveform.constellation.nearest(symbols), data, atol=1e-3)))

    def known(gain: float) -> float:
        noisy = (clean + gain * noise)[:, start:]
        spectra, carrier_noise = informed_spectra(noisy, taps, variance * gain**2, waveform)
        response = frequency_response(taps, waveform).transpose(1, 2, 0)
        symbols, _ = equalise_spectra(spectra[:blocks], response, carrier_noise, waveform)
        return error_rate(symbols[..., waveform.data_positions])

    found = demodulate(shift_frequency(clean + noise, cfo, waveform.fft_size), waveform)
    blind = 1.0
    if len(found.symbols) == blocks:
        blind = error_rate(align_symbols(found.symbols.reshape(data.shape), data, waveform))
    handicapped = known(10 ** (HANDICAP_DB / 20))
    return Score(blind, known(1), handicapped, found.cfo - cfo, found.first_block - start)


def distance_db(scores: Sequence[Score]) -> Array:
    """Return the SNR that the blind receiver's extra errors are worth, and its 95% interval.

    The handicap gives the slope of the known channel's error rate, which is taken as straight.
    """

    def distance(rates: Array) -> float:
        blind, known, handicapped = np.log(rates.mean(axis=0))
        return float(HANDICAP_DB * (blind - known) / (handicapped - known))

    return bootstrap(
        distance, np.array([(one.blind, one.known, one.handicapped) for one in scores])
    )
