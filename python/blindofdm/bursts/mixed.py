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
from ..dsp.smoothing import SPREADS, two_sided_prior
from ..estimation.inferred.cells import FREE, QAM16, QAM64, QAM256
from ..sync.symbol_clock import Layout, SymbolClock
from ..tracking.inferred.channel import InferredChannel
from ..waveform import MODULATIONS, Waveform
from ..waveform.framing import block_spectra, shift_frequency
from .pieces import LEAST_RATIO, PARTING_BLOCKS, UNPARTED, Piece

_SHORT_BURSTS = range(16, 257)  # blocks, of which training can be a large part
_WORTH_MORE = 25  # SNR times the squared step, below which no denser constellation could show
_ON_A_LINE = 0.6  # the coherence of squared steps from block to block that marks a pilot
_DENSE = QAM16, QAM64, QAM256
_MOST_PILOTS = 0.25  # of the carriers
_TRUSTED_SINR = 10, 300  # the range within which the labelling starts from the fit's own


def _with_pilots(waveform: Waveform, spectra: Array) -> Waveform:
    """Name the few BPSK carriers, on which all transmitters may send the same, as pilots."""
    steps = np.sum(spectra[1:] * spectra[:-1].conj(), axis=1)
    pilots = np.abs(np.exp(2j * np.angle(steps)).mean(axis=0)) > _ON_A_LINE
    if waveform.pilot_carriers or waveform.precoder == "sc" or pilots.mean() > _MOST_PILOTS:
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


def _labelled(reading: Reading, clock: SymbolClock, waveform: Waveform) -> Piece:
    prior = two_sided_prior(waveform.fft_size, waveform.guard_length, SPREADS[0])
    sinr, streams = reading.sinr.mean(axis=0), []
    for symbols, noise in zip(reading.symbols.swapaxes(0, 1), 1 / sinr.clip(*_TRUSTED_SINR)):
        flat, free = np.ones(len(noise), complex), np.full(len(noise), FREE, np.int8)
        channel = InferredChannel(flat, noise.astype(float), prior, free)
        streams.append(channel.settle(np.ascontiguousarray(symbols, np.complex64), 3))
    for cells, own in zip(streams, sinr):
        cells.sinr[:] = own
    clock = replace(clock.after(round(reading.start / clock.period)), cfo=clock.cfo + reading.cfo)
    gains = np.linalg.norm(reading.response, axis=1).T + 0j
    piece = Piece(clock, waveform.used_carriers, streams, gains)
    # A mixture of sparse constellations looks like a dense one, and few blocks cannot tell.
    dense = any(np.isin(one.labels, _DENSE).mean(axis=0).max() > 0.5 for one in streams)
    if dense and len(streams) > 1 and piece.blocks < PARTING_BLOCKS:
        return replace(piece, failure=UNPARTED)
    return piece


def read_mixed(hold: SampleHold, layout: Layout, starts: Array) -> Piece | None:
    """Return the blocks at about `starts`, or None if no constellation fits."""
    (clock, timing), count = SymbolClock.found(hold, layout, starts), len(starts)
    if not timing.found:
        return None
    clock, best, most = clock.centred(hold, count, timing.noise_variance)[0], None, LEAST_RATIO
    places = layout.waveform.used_carriers - layout.band[0]
    waveform = _with_pilots(layout.waveform, clock.spectra(hold, count, layout.band)[..., places])
    samples = clock.blocks(hold, count)[0].reshape(-1, count * waveform.block_length)
    for name in dict.fromkeys([waveform.modulation, *MODULATIONS]):
        for reading in _readings(samples, waveform.replace(modulation=name)):
            piece = _labelled(reading, clock, waveform)
            if (ratio := min(cells.ratio(good_only=False) for cells in piece.streams)) > most:
                best, most = piece, ratio
            if all(cells.is_clear for cells in piece.streams):
                return best
            if reading.log_likelihood_ratio < LEAST_RATIO:  # more blocks will not mend that
                break
        if timing.snr * MODULATIONS[name].step ** 2 < _WORTH_MORE and name != "bpsk":
            break
    return best
