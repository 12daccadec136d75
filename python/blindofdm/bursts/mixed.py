"""Blocks whose carriers mix symbols: those of several transmitters, or through a DFT.

The link's own fit parts them, under one constellation at a time. Their cells are labelled after.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..demodulation.reading import Reading, read_burst
from ..dsp.hold import SampleHold
from ..dsp.mmse import equalise_spectra
from ..sync.timing import Timing
from ..waveform import MODULATIONS, Waveform
from ..waveform.framing import block_spectra, shift_frequency
from .follower import Follower
from .layout import Clock
from .lock import LEAST_RATIO, carrier_powers, whole_offset
from .pieces import Piece
from .smoothing import SPREADS, delay_prior
from .starts import is_clear

_SHORT_BURSTS = range(16, 257)  # blocks, of which training can be a large part
_WORTH_MORE = 25  # SNR times the squared step, below which no denser constellation could show
_ON_A_LINE = 0.6  # the coherence of squared steps from block to block that marks a pilot


def _with_pilots(waveform: Waveform, spectra: Array) -> Waveform:
    """Name the few BPSK carriers, on which all transmitters may send the same, as pilots."""
    steps = np.sum(spectra[1:] * spectra[:-1].conj(), axis=1)
    pilots = np.abs(np.exp(2j * np.angle(steps)).mean(axis=0)) > _ON_A_LINE
    if waveform.pilot_carriers or waveform.precoder == "sc" or pilots.mean() > 0.25:
        return waveform
    return waveform.replace(pilot_carriers=waveform.used_carriers[pilots].tolist())


def _readings(samples: Array, waveform: Waveform) -> Iterator[Reading]:
    """Yield an account of all blocks from the middle ones' channel, and then one from their own."""
    period, guard = waveform.block_length, waveform.guard_length
    if (count := samples.shape[1] // period) in _SHORT_BURSTS:
        # Training blocks, which the transmitters may send in turn, would spoil the fit.
        first, stop = count // 4 * period, (count - count // 10) * period
        middle = read_burst(samples[:, first:stop], waveform)[0]
        start = (middle.start + guard) % period - guard
        whole = np.pad(samples, ((0, 0), (guard, guard)))[:, guard + start :]
        steady = shift_frequency(
            whole, -middle.cfo, waveform.fft_size, start - middle.start - first
        )
        response = middle.response.transpose(1, 2, 0)
        noise = np.mean(np.abs(response) ** 2) * 10 ** (-middle.snr_db / 10)
        symbols, sinr = equalise_spectra(block_spectra(steady, waveform), response, noise, waveform)
        yield replace(middle, symbols=symbols, sinr=sinr[None], start=start)
    yield read_burst(samples, waveform)[0]


def _labelled(reading: Reading, clock: Clock, waveform: Waveform) -> Piece:
    prior, streams = delay_prior(waveform.fft_size, waveform.guard_length, SPREADS[0]), []
    for symbols, sinr in zip(reading.symbols.swapaxes(0, 1), reading.sinr.mean(axis=0)):
        follower = Follower(np.ones(len(sinr)), 1 / sinr.clip(10, 300), prior, sinr < 0)
        streams.append(follower.settle(np.ascontiguousarray(symbols, np.complex64), 3))
    clock = replace(clock.after(round(reading.start / clock.period)), cfo=clock.cfo + reading.cfo)
    gains = np.linalg.norm(reading.response, axis=1).T + 0j
    return Piece(clock, waveform.used_carriers, streams, gains)


def read_mixed(hold: SampleHold, clock: Clock, timing: Timing, count: int) -> Piece | None:
    """Return so many blocks from the `clock` on, or None if no constellation fits."""
    layout, best, most = clock.layout, None, LEAST_RATIO
    shift = whole_offset(carrier_powers(clock, hold, count), layout, timing.noise_variance)
    clock = replace(clock, cfo=clock.cfo + shift)
    places = layout.waveform.used_carriers - layout.band[0]
    waveform = _with_pilots(layout.waveform, clock.spectra(hold, count, layout.band)[..., places])
    samples = clock.blocks(hold, count)[0].reshape(-1, count * waveform.block_length)
    for name in dict.fromkeys([waveform.modulation, *MODULATIONS]):
        for reading in _readings(samples, waveform.replace(modulation=name)):
            piece = _labelled(reading, clock, waveform)
            if (ratio := min(cells.ratio for cells in piece.streams)) > most:
                best, most = piece, ratio
            if all(map(is_clear, piece.streams)):
                return best
            if reading.log_likelihood_ratio < LEAST_RATIO:  # more blocks will not mend that
                break
        if timing.snr * MODULATIONS[name].step ** 2 < _WORTH_MORE and name != "bpsk":
            break
    return best
