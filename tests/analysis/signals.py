"""Synthetic recordings with known truth. They share no code with the analysis or the link."""

from dataclasses import dataclass

import numpy as np
from scipy import signal as dsp


@dataclass
class Case:
    samples: np.ndarray
    body: float | None = None
    guard_length: int | None = None
    guard: str = "cp"
    carriers: np.ndarray | None = None
    cfo: float = 0
    snr_db: float = 0
    modulation: str | None = None
    regular: bool | None = True


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def qam(rng, modulation, *shape):
    levels = {"bpsk": 2, "qpsk": 2, "16qam": 4, "64qam": 8}[modulation]
    real, imaginary = 2 * rng.integers(levels, size=(2, *shape)) - (levels - 1)
    points = real + 1j * imaginary * (modulation != "bpsk")
    return points / np.sqrt((levels**2 - 1) / 3 * (1 if modulation == "bpsk" else 2))


def band(edge):
    return np.r_[-edge:0, 1 : edge + 1]


def blocks_of(symbols, size, carriers, guards, guard="cp"):
    bins = np.zeros((len(symbols), size), complex)
    bins[:, carriers] = symbols
    parts = []
    for body, length in zip(np.fft.ifft(bins), np.resize(guards, len(bins))):
        parts += [body[size - length :], body] if guard == "cp" else [body, np.zeros(length)]
    return np.concatenate(parts)


def turning(frequency, length):
    return np.exp(2j * np.pi * frequency * np.arange(length))


def received(rng, sent, snr_db, frequency=0.0, spread=1, antennas=1):
    """Pass unit power through Rayleigh paths within `spread` samples, an offset and noise."""
    rows = []
    for _ in range(antennas):
        taps = np.zeros(spread, complex)
        delays = np.r_[0, rng.integers(spread, size=min(spread - 1, 6))]
        np.add.at(taps, delays, noise(rng, len(delays)) * np.exp(-1.5 * delays / spread))
        rows.append(dsp.fftconvolve(sent, taps)[: len(sent)])
    clean = np.array(rows) * turning(frequency, len(sent))
    clean /= np.sqrt(np.mean(np.abs(clean[:, sent != 0]) ** 2))
    return clean + noise(rng, *clean.shape) * 10 ** (-snr_db / 20)


def ofdm(rng, size=64, guard_length=16, edge=26, blocks=200, snr_db=15, guard="cp", **options):
    modulation = options.get("modulation") or rng.choice(["bpsk", "qpsk", "16qam", "64qam"])
    carriers = band(edge) if edge else np.arange(size) - size // 2
    symbols = qam(rng, modulation, blocks, len(carriers))
    sent = blocks_of(symbols, size, carriers, [guard_length], guard)[rng.integers(size) :]
    cfo = rng.uniform(-3.9, 3.9) if edge else rng.uniform(-0.45, 0.45)
    spread = options.get("spread", max(1, guard_length // 2))
    samples = received(rng, sent, snr_db, cfo / size, spread, options.get("antennas", 1))
    return Case(samples, size, guard_length, guard, carriers, cfo, snr_db, str(modulation))


def any_size(rng, guard="cp", snr_db=15):
    size = int(np.exp(rng.uniform(np.log(24), np.log(1500))))
    guard_length = max(3, int(size * rng.uniform(0.06, 0.3)))
    edge = int(size * rng.uniform(0.25, 0.44))
    return ofdm(rng, size, guard_length, edge, max(80, 20_000 // size), snr_db, guard)


def cellular(rng, size=None, extended=False, load=None, snr_db=12):
    """An LTE downlink's numerology, with reference symbols and `load` of its resources in use."""
    edges = {128: 36, 256: 90, 384: 150, 512: 150, 1024: 300, 1536: 450, 2048: 600}
    size = size or int(rng.choice(list(edges)))
    load = rng.choice([0, 0.1, 0.5, 1]) if load is None else load
    guards = [size // 4] * 6 if extended else [size * 10 // 128] + [size * 9 // 128] * 6
    carriers, blocks = band(edges[size]), 10 * len(guards) * max(1, 512 // size)
    busy = rng.random((blocks // len(guards), len(carriers) // 12)) < load
    used = busy.repeat(len(guards), axis=0).repeat(12, axis=1)
    for symbol, shift in ((0, 1), (len(guards) - 3, 4)):
        used[symbol :: len(guards), shift :: int(rng.choice([3, 6]))] = True
    sent = blocks_of(qam(rng, "qpsk", *used.shape) * used, size, carriers, guards)
    cfo = rng.uniform(-2, 2)
    samples = received(rng, sent[rng.integers(size) :], snr_db, cfo / size, size // 32)
    known = carriers if load == 1 else None
    return Case(samples, size, guards[1], "cp", known, cfo, snr_db, regular=extended)


def broadcast(rng):
    """DVB-T's numerology, with boosted scattered pilots and continual ones."""
    size, edge = [(2048, 852), (8192, 3408)][rng.integers(2)]
    guard_length, carriers = size // int(rng.choice([4, 8, 16, 32])), np.arange(-edge, edge + 1)
    symbols = qam(rng, "64qam", 20, len(carriers))
    pilots = 4 / 3 * qam(rng, "bpsk", len(carriers))
    continual = rng.choice(len(carriers), len(carriers) // 38, replace=False)
    for index, row in enumerate(symbols):
        places = np.r_[continual, 3 * (index % 4) : len(carriers) : 12]
        row[places] = pilots[places]
    sent, cfo = blocks_of(symbols, size, carriers, [guard_length]), rng.uniform(-3, 3)
    samples = received(rng, sent[777:], 15, cfo / size, guard_length // 3)
    return Case(samples, size, guard_length, "cp", carriers, cfo, 15)


def packets(rng, guard="cp"):
    """Bursts with Wi-Fi's preamble, each with its own length, power, channel and offset."""
    parts, cfo = [], rng.uniform(-1, 1)
    short = np.tile(np.fft.ifft(qam(rng, "qpsk", 16) * np.r_[0, [1] * 6, [0] * 3, [1] * 6]), 10) / 2
    long = blocks_of(qam(rng, "bpsk", 1, 52), 64, band(26), [0])
    for _ in range(rng.integers(3, 15)):
        data = blocks_of(qam(rng, "qpsk", rng.integers(4, 40), 52), 64, band(26), [16], guard)
        sent = np.concatenate([short, long[32:], long, long, data])
        burst = received(rng, sent, 200, (cfo + rng.uniform(-0.1, 0.1)) / 64, 6)[0]
        parts += [np.zeros(rng.integers(200, 6000)), burst * 10 ** (rng.uniform(8, 30) / 20)]
    clean = np.concatenate([*parts, np.zeros(500)])
    return Case(clean + noise(rng, len(clean)), 64, 16, guard, band(26), cfo, None)


def with_spurs(rng):
    case = ofdm(rng)
    length = case.samples.shape[1]
    for frequency in (0, *rng.uniform(-0.5, 0.5, 3)):
        case.samples += 10 ** (rng.uniform(-10, 20) / 20) * turning(frequency, length)
    return case


def with_interferer(rng):
    case = ofdm(rng, 256, 32, 100)
    length = case.samples.shape[1]
    case.samples += 5 * fm(rng, length, 0.002, 0.004) * turning(rng.uniform(-0.5, 0.5), length)
    case.carriers = case.snr_db = case.modulation = None
    return case


def oversampled(rng):
    factor = int(rng.choice([2, 3, 4, 8, 16]))
    return ofdm(rng, 64 * factor, 16 * factor, 26, 100, rng.uniform(0, 25))


def resampled(rng):
    case, ratio = ofdm(rng, 256, 32, 100, 150, 200), rng.integers(1100, 2500) / 1000
    clean = dsp.resample_poly(case.samples, round(1000 * ratio), 1000, axis=1)
    body, guard_length = 256 * ratio, round(32 * ratio)
    samples = clean + 0.1 * noise(rng, *clean.shape)
    return Case(samples, body, guard_length, "cp", case.carriers, case.cfo, 20, regular=None)


def low_pass(rng, length, cutoff):
    values = dsp.lfilter(*dsp.butter(4, 2 * cutoff), noise(rng, length))
    return values / values.std()


def fm(rng, length, cutoff, deviation):
    return np.exp(2j * np.pi * deviation * np.cumsum(low_pass(rng, length, cutoff).real))


def rectangular(rng, length, rate):
    return qam(rng, "qpsk", length)[(np.arange(length) / rate).astype(int)]


def shaped(rng, length):
    rate, roll_off = int(rng.choice([2, 3, 4, 8, 16, 25])), rng.uniform(0.1, 1)
    impulses = np.zeros(length, complex)
    impulses[::rate] = qam(rng, rng.choice(["bpsk", "qpsk", "16qam"]), len(impulses[::rate]))
    slope = (np.abs(np.fft.fftfreq(length)) * rate - (1 - roll_off) / 2) / roll_off
    return np.fft.ifft(np.fft.fft(impulses) * np.cos(np.pi / 2 * slope.clip(0, 1)))


def fsk(rng, length):
    rate = rng.uniform(2, 100)
    return np.exp(
        1j * np.pi * rng.uniform(0.4, 6) / rate * rectangular(rng, length, rate).real.cumsum()
    )


def chirps(rng, length):
    size = 2 ** rng.integers(5, 10)
    shifts = rng.integers(size, size=length // size + 1).repeat(size)[:length]
    return np.exp(2j * np.pi * np.cumsum((np.arange(length) + shifts) % size / size - 0.5))


def gated(rng, values):
    period = rng.integers(30, 1500)
    return values * (np.arange(len(values)) % period < rng.uniform(0.5, 0.95) * period)


def spread_spectrum(rng, length):
    code = qam(rng, "bpsk", rng.choice([11, 31, 127]))
    return np.kron(qam(rng, "qpsk", length // len(code) + 1), code).repeat(rng.integers(1, 4))


def framed(rng, length):
    """Single-carrier frames that start with one training sequence sent twice."""
    word, payload = qam(rng, "qpsk", rng.integers(16, 128)), rng.integers(100, 1000)
    frames = [np.r_[word, word, qam(rng, "qpsk", payload)] for _ in range(length // payload + 1)]
    return np.concatenate(frames)


def echoed(rng, values):
    return values + 0.8 * np.roll(values, rng.integers(16, 300))


OTHER_SIGNALS = {
    "white noise": noise,
    "coloured noise": lambda rng, n: low_pass(rng, n, rng.uniform(0.005, 0.4)),
    "impulsive noise": lambda rng, n: noise(rng, n) * (1 + 100 * (rng.random(n) < 0.002)),
    "gated noise": lambda rng, n: gated(rng, noise(rng, n)),
    "tone": lambda rng, n: np.ones(n),
    "tones": lambda rng, n: sum(turning(f, n) for f in rng.uniform(-0.5, 0.5, rng.integers(2, 30))),
    "FM": lambda rng, n: fm(rng, n, rng.uniform(0.001, 0.05), rng.uniform(0.005, 0.15)),
    "FM of a tone": lambda rng, n: np.exp(
        1j * rng.uniform(1, 40) * turning(1 / rng.integers(20, 2000), n).real
    ),
    "AM": lambda rng, n: 1 + 0.4 * low_pass(rng, n, rng.uniform(0.002, 0.1)).real,
    "FSK": fsk,
    "chirps": chirps,
    "shaped single carrier": shaped,
    "rectangular QPSK": lambda rng, n: rectangular(rng, n, rng.choice([1, 2, 4, 8, 10.5, 40, 64])),
    "single carrier with an echo": lambda rng, n: echoed(rng, shaped(rng, n)),
    "gated single carrier": lambda rng, n: gated(rng, shaped(rng, n)),
    "framed single carrier": framed,
    "looped single carrier": lambda rng, n: np.resize(shaped(rng, rng.integers(100, 5000)), n),
    "spread spectrum": spread_spectrum,
}


def other_signal(name, rng, length):
    sent = OTHER_SIGNALS[name](rng, length)[:length] + 0j
    snr_db, spread = rng.choice([5, 15, 30, 200]), int(rng.choice([1, 1, 5, 30]))
    return Case(received(rng, sent, snr_db, rng.choice([0, rng.uniform(-0.2, 0.2)]), spread))


OFDM_SIGNALS = {
    "64 + 16 at 15 dB": ofdm,
    "64 + 16 at 0 dB": lambda rng: ofdm(rng, snr_db=0),
    "64 + 16 at -6 dB, 1000 blocks": lambda rng: ofdm(rng, snr_db=-6, blocks=1000),
    "64 + 16, 12 blocks": lambda rng: ofdm(rng, blocks=12, snr_db=20),
    "64 + 16, 4 antennas": lambda rng: ofdm(rng, antennas=4, snr_db=5),
    "64 + 4": lambda rng: ofdm(rng, guard_length=4),
    "16 + 4": lambda rng: ofdm(rng, 16, 4, 6, 600),
    "no null carriers": lambda rng: ofdm(rng, edge=0),
    "any size": any_size,
    "any size at 3 dB": lambda rng: any_size(rng, snr_db=3),
    "zero padding": lambda rng: ofdm(rng, guard="zp"),
    "zero padding, any size": lambda rng: any_size(rng, "zp"),
    "zero padding at 5 dB": lambda rng: ofdm(rng, guard="zp", snr_db=5, blocks=600),
    "LTE": cellular,
    "LTE at 0 dB": lambda rng: cellular(rng, snr_db=0),
    "LTE, extended prefix": lambda rng: cellular(rng, extended=True),
    "DVB-T": broadcast,
    "DAB": lambda rng: ofdm(rng, 2048, 504, 768, 40, 10, modulation="qpsk"),
    "packets": packets,
    "spurs": with_spurs,
    "FM interferer": with_interferer,
    "oversampled": oversampled,
    "resampled": resampled,
}
