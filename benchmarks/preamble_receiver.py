"""An ordinary Wi-Fi receiver, as the baseline for `decode wifi`.

It detects by either training field, times by the long one, and takes the channel from that,
smoothed or not, whichever passes. The pilots give each block's phase, averaged over a few blocks
or not, and the sample clock. It removes a DC spur and decodes softly, with the project's own bits.
No data cell ever improves an estimate.
"""

import itertools

import numpy as np
from scipy import ndimage, signal

from blindofdm.demodulation.grid import Grid
from blindofdm.standards.wifi import cells, fields
from blindofdm.standards.wifi.rates import HEADER_RATE
from blindofdm.waveform.framing import modulate

LONG = modulate(cells.LONG_TRAINING, cells.LEGACY)[0]
EARLY = 4  # samples by which each transform starts before the strongest path's body
# The delays that the smoothing keeps, from that start, and the blocks in the phase's average.
SETTINGS = list(itertools.product([(1, 9), (-1, 16), None], [7, 1]))


def candidates(samples):
    """Return about where each long training field may begin, and the offset in radians a sample."""
    found = []
    for lag, width, lead, least in (16, 112, 160, 0.25), (64, 96, 0, 0.33):
        products, ones = samples[lag:] * samples[:-lag].conj(), np.ones(width)
        power = (np.abs(samples[lag:]) ** 2 + np.abs(samples[:-lag]) ** 2) / 2
        sums = np.convolve(products, ones, "valid")
        shares = np.abs(sums) / (np.convolve(power, ones, "valid") + 1e-30)
        places = signal.find_peaks(shares, least, distance=80)[0]
        found += zip(places + lead, np.angle(sums[places]) / lag)
    return sorted(found)


def spectra(burst, bodies, rate):
    """A `burst` is the samples, where its long training field begins, and its offset."""
    (samples, start, radians), places = burst, np.add.outer(bodies, np.arange(64)) - EARLY
    rows = samples.take(start + places, mode="clip") * np.exp(-1j * radians * places)
    return np.fft.fft(rows)[:, rate.waveform.used_carriers]


def smoothed(response, rate, span, snr):
    if span is None:
        return response
    delays = np.arange(span[0], span[1] + 0.25, 0.5)
    tones = np.exp(-2j * np.pi * np.outer(rate.waveform.used_carriers, delays) / 64)
    prior = tones @ tones.conj().T / len(delays)
    return np.einsum("ij,j->i", prior, np.linalg.solve(prior + np.eye(len(prior)) / snr, response))


def bits_of(burst, body, response, rate, number, count, averaged, factor=1):
    """Decode `count` bits from the blocks whose first has its body at `body`."""
    waveform, blocks = rate.waveform, np.arange(-(-count // rate.block_bits))
    received = spectra(burst, body + waveform.block_length * blocks, rate)
    places, carriers = waveform.pilot_positions, np.array(waveform.pilot_carriers)
    pilots = (received * response.conj())[:, places] * cells.pilots(rate, number, len(blocks))[:, 0]
    if len(blocks) > 32:
        drifts = np.linspace(-50e-6, 50e-6, 101) * 2 * np.pi * waveform.block_length / 64
        ramps = np.exp(1j * drifts[:, None, None] * np.outer(blocks, carriers))
        best = (np.abs((pilots * ramps).sum(axis=2)) ** 2).sum(axis=1).argmax()
        pilots = pilots * ramps[best]
        received = received * np.exp(1j * drifts[best] * np.outer(blocks, waveform.used_carriers))
    phasors = ndimage.convolve1d(pilots.sum(axis=1), np.ones(averaged), mode="constant")
    symbols = received / (response + 1e-30) * np.exp(-1j * np.angle(phasors))[:, None] * factor
    sinr = np.broadcast_to(np.abs(response) ** 2, symbols.shape)
    return cells.decoded_bits(rate, Grid(0, 80, symbols[:, None], sinr[:, None]), count)[0]


def frames_at(burst, snr, span, averaged):
    """Return the frames that pass their check."""
    measured = spectra(burst, [32, 96], HEADER_RATE).mean(axis=0) * cells.LONG_TRAINING[1, 0]
    response = smoothed(measured, HEADER_RATE, span, 2 * snr)
    header = fields.signal_header(bits_of(burst, 176, response, HEADER_RATE, 0, 24, 1))
    body, number = 256, 1
    if header and header.rate == HEADER_RATE:
        ht = fields.ht_header(bits_of(burst, 256, response, HEADER_RATE, 1, 48, averaged, -1j))
        if ht and ht.rate:
            header, body, number = ht, 560 + ht.rate.waveform.guard_length, 3
            measured = spectra(burst, [496], ht.rate)[0] * cells.HT_TRAINING[0, 0]
            response = smoothed(measured, ht.rate, span, snr)
    if not header:
        return []
    bits = bits_of(burst, body, response, header.rate, number, 8 * header.length + 22, averaged)
    frames = fields.mac_frames(fields.descrambled(bits, header.length), header)
    return [frame for frame in frames if fields.passes_check(frame)]


def receive(samples):
    """Return the frames in (time,) samples at 20 MS/s that pass their check."""
    samples, frames, done = np.pad(samples - samples.mean(), 400), [], 0
    for place, radians in candidates(samples):
        near = samples[place - 100 : place + 240] * np.exp(-1j * radians * np.arange(340))
        match = np.abs(np.correlate(near, LONG)) ** 2
        start = place - 100 + int(match.argmax())
        if start < done or match.max() <= 12 * np.var(near) * np.sum(np.abs(LONG) ** 2):
            continue
        early, late = samples[start + 8 : start + 92], samples[start + 72 : start + 156]
        radians += np.angle(np.vdot(early, late) * np.exp(-64j * radians)) / 64
        noise = np.mean(np.abs(late - early * np.exp(64j * radians)) ** 2) / 2
        burst = samples, start, radians
        snr = max(np.var(late) / (noise + 1e-30) - 1, 0.5)
        found = next(filter(None, (frames_at(burst, snr, *one) for one in SETTINGS)), [])
        frames, done = frames + found, start + 320 if found else done
    return frames
