"""Yu and Kuo: the block-matrix method and its semi-blind form, against Shin's and Yu's."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...covariance import LagProducts, covariance_of
from ...covariance.windows import window_covariance
from ...estimation import Pilots, align, split_phases
from ...estimation.method import Options
from ...estimation.papers.cp_block_matrix import Windows, statistic
from ...estimation.papers.semi_blind import PAPER_WEIGHT, computed_weight, solve
from ...estimation.pilot_ls import pilot_equations
from ...estimation.subspace import NoiseSubspace
from ...simulation import convolve, rayleigh_taps
from ...waveform import Waveform
from ...waveform.framing import modulate, random_symbols, split_blocks
from ..measures import KNOWN, Transmission
from ..results import Panel, Values
from .experiment import BER, NMSE, Experiment

ORDER, WINDOW = 5, 40
_BIT_SNR = "SNR per bit (dB)"
_USUAL_BIT_SNR_DB = 25
_ROLL_OFF = 0.5
_ERROR, _BITS = "Channel error", "Zero forcing"


def _waveform(fft_size: int = 64) -> Waveform:
    edge = fft_size // 2 - 4
    return Waveform(fft_size, carriers=range(-edge, edge), modulation="16qam", transmitters=2)


def draw(rng: np.random.Generator, blocks: int, fft_size: int = 64) -> Transmission:
    """Two transmitters and three receivers, with eight null carriers and 16-QAM."""
    return Transmission.draw(
        _waveform(fft_size), rayleigh_taps(rng, np.ones(ORDER + 1), 3, 2), blocks, rng
    )


def at_bit_snr(clean: Transmission, bit_snr_db: float, rng: np.random.Generator) -> Transmission:
    """Add noise for the paper's SNR: that of one antenna, over the bits of one symbol."""
    bits = clean.waveform.constellation.bits_per_symbol
    return clean.with_noise(bit_snr_db + 10 * math.log10(bits), rng)


def spread_pilots(received: Transmission) -> Pilots:
    """Sixteen pilots across the first block."""
    last = len(received.waveform.used_carriers) - 1
    return received.pilots(np.linspace(0, last, 16).round().astype(int), blocks=1)


def yu_taps(received: Transmission, window: int) -> Array:
    """Return the taps by Yu's earlier block matrix, which uses neither prefix nor null carriers."""
    waveform = received.waveform
    products = covariance_of(received.samples, LagProducts(waveform, window)).values
    matrix = window_covariance(products, window, waveform.guard_length)
    count = len(received.symbols) * (waveform.fft_size - window + 1)
    cost = NoiseSubspace(np.eye(window + ORDER), ORDER, waveform.transmitters).cost(matrix, count)
    return align(cost.taps(waveform.transmitters), received.taps)


class _Terms:
    """The blind and the pilots' term at the true order, as the paper has them."""

    def __init__(self, received: Transmission, window: int) -> None:
        waveform, self._received = received.waveform, received
        blocks = split_blocks(received.samples, waveform)
        options = Options(
            ORDER, window=window, pilots=spread_pilots(received).observe(blocks, 0, waveform)
        )
        covariance = covariance_of(received.samples, statistic(waveform, options))
        self._windows = Windows("semi-blind", covariance, waveform, options)
        self._cost = self._windows.cost(ORDER)
        self._design, self._observed = pilot_equations("semi-blind", waveform, options, ORDER)

    def blind(self) -> Array:
        return align(self._cost.taps(self._received.waveform.transmitters), self._received.taps)

    def semi_blind(self, weight: float | None = None) -> Array:
        weight = weight or computed_weight(self._windows, self._cost, self._design)
        return solve(self._cost, self._design, self._observed, weight)[0]

    def paper_weight(self) -> float:
        """Return `MSE_pilots·‖A‖² / (MSE_blind·‖Q‖²)`, equation 41, which needs the truth."""
        _, receivers, transmitters = self._received.taps.shape
        taps, cost = self._received.taps.reshape(-1, transmitters), self._cost.matrix
        powers = np.linalg.svd(self._design, compute_uv=False) ** 2
        pilots = receivers**2 * self._received.noise_variance * np.sum(1 / powers) * powers.sum()
        return float(pilots / (np.vdot(taps, cost @ taps) * transmitters * np.trace(cost)).real)


def _compare(
    received: Transmission,
    x: float,
    window: int = WINDOW,
    suffix: str = "",
    scored: Transmission | None = None,
) -> Values:
    """Estimate from `received`, and count the bit errors there or in `scored`."""
    waveform, terms = received.waveform, _Terms(received, window)
    channels = {
        "cp-block-matrix": terms.blind(),
        "semi-blind, our weight": terms.semi_blind(),
        "semi-blind, weight 50": terms.semi_blind(PAPER_WEIGHT),
        "pilot-ls": received.taps_by("pilot-ls", pilots=spread_pilots(received)),
    }
    if window <= waveform.fft_size:
        channels["Yu"] = yu_taps(received, window)
    if len(received.symbols) >= waveform.transmitters * len(waveform.used_carriers):
        channels["Shin"] = _Terms(received, waveform.block_length - ORDER).blind()
    values = {(_ERROR + suffix, name, x): received.nmse(taps) for name, taps in channels.items()}
    for name, taps in {**channels, KNOWN: received.taps}.items():
        values[_BITS + suffix, name, x] = (scored or received).bit_error_rate(taps, "block-zf")
    return values


def _merged(parts: Iterable[Values]) -> Values:
    return {key: value for part in parts for key, value in part.items()}


def _against_window(rng: np.random.Generator) -> Values:
    received = at_bit_snr(draw(rng, 200), _USUAL_BIT_SNR_DB, rng)
    windows, bounds = (11, 15, 20, 30, 40, 50, 60, 75), received.tap_bounds(spread_pilots(received))
    lines = {(_ERROR, name, float(window)): bounds[name] for name in bounds for window in windows}
    return _merged([*(_compare(received, window, window) for window in windows), lines])


def _against_snr(rng: np.random.Generator) -> Values:
    clean = draw(rng, 200)
    values: dict[tuple[str, str, float], float] = {}
    # Yu's method was made for a signal on all carriers, so both get one too.
    full = Transmission.draw(clean.waveform.replace(carriers=None), clean.taps, 200, rng)
    for snr in range(0, 31, 5):
        received, filled = at_bit_snr(clean, snr, rng), at_bit_snr(full, snr, rng)
        errors = {
            "Yu, no null carriers": full.nmse(yu_taps(filled, WINDOW)),
            "cp-block-matrix, no null carriers": full.nmse(_Terms(filled, WINDOW).blind()),
            **received.tap_bounds(spread_pilots(received)),
        }
        values.update(_compare(received, snr))
        values.update({(_ERROR, name, snr): error for name, error in errors.items()})
    return values


def _against_blocks(rng: np.random.Generator) -> Values:
    sent = {size: at_bit_snr(draw(rng, 320, size), _USUAL_BIT_SNR_DB, rng) for size in (64, 128)}
    return _merged(
        _compare(received.part(0, blocks), blocks, suffix=f", N={size}", scored=received)
        for size, received in sent.items()
        for blocks in (10, 20, 40, 120, 320)
    )


def _against_weight(rng: np.random.Generator) -> Values:
    clean, values = draw(rng, 200), {}
    for snr in 5.0, 15.0, 25.0:
        received = at_bit_snr(clean, snr, rng)
        for window in 11, 40, 75:
            terms = _Terms(received, window)
            weights = {f"weight {weight:g}": weight for weight in (0.5, PAPER_WEIGHT, 5000)} | {
                "semi-blind, our weight": None,
                "semi-blind, the paper's rule": terms.paper_weight(),
            }
            for name, weight in weights.items():
                values[f"G={window}", name, snr] = received.nmse(terms.semi_blind(weight))
    return values


def _raised_cosine_taps(rng: np.random.Generator) -> Array:
    """Return half-sample taps of four paths, at random delays, through a band-limited pulse."""
    times = np.arange(2 * (ORDER + 1))[:, None] / 2 - rng.uniform(1, ORDER - 0.5, 4)
    taper = np.pi / 4 * (np.sinc(_ROLL_OFF * times + 0.5) + np.sinc(_ROLL_OFF * times - 0.5))
    return np.tensordot(np.sinc(times) * taper, rayleigh_taps(rng, np.ones(4), 2, 2), 1)


def oversampled(fine_taps: Array, blocks: int, rng: np.random.Generator) -> Transmission:
    """Send through half-sample (2·(L+1), J, K) taps, and receive at twice the rate."""
    waveform = _waveform()
    symbols = random_symbols(waveform, blocks, rng)
    samples = convolve(fine_taps, np.kron(modulate(symbols, waveform), [1, 0]))
    taps = np.stack([split_phases(one, 2).T for one in fine_taps.T], axis=-1)
    return Transmission(waveform, taps, symbols, split_phases(samples, 2))


def _oversampled(rng: np.random.Generator) -> Values:
    channels = {
        ", independent taps": rayleigh_taps(rng, np.ones(2 * (ORDER + 1)), 2, 2),
        ", raised cosine": _raised_cosine_taps(rng),
    }
    sent = {suffix: oversampled(taps, 200, rng) for suffix, taps in channels.items()}
    return _merged(
        _compare(at_bit_snr(clean, snr, rng), snr, suffix=suffix)
        for suffix, clean in sent.items()
        for snr in (5, 15, 25)
    )


def _panels(x_label: str, suffixes: Iterable[str] = ("",), log_x: bool = False) -> list[Panel]:
    both = Panel(_ERROR, x_label, NMSE, "db", log_x=log_x), Panel(_BITS, x_label, BER, log_x=log_x)
    return [replace(panel, title=panel.title + suffix) for suffix in suffixes for panel in both]


_WEIGHT_PANELS = [Panel(f"G={window}", _BIT_SNR, NMSE, "db") for window in (11, 40, 75)]
_WEIGHT_PANELS += [
    panel.against("weight 50", f"{panel.title}, against weight 50", "ratio of channel errors (dB)")
    for panel in _WEIGHT_PANELS
]

EXPERIMENTS = (
    Experiment(
        "block-window",
        "block matrix, 2x3: error against the window",
        _against_window,
        50,
        _panels("window G (samples)"),
    ),
    Experiment(
        "block-snr", "block matrix, 2x3: error against SNR", _against_snr, 50, _panels(_BIT_SNR)
    ),
    Experiment(
        "block-symbols",
        "block matrix, 2x3: error against the number of blocks",
        _against_blocks,
        40,
        _panels("received blocks", (", N=64", ", N=128"), True),
    ),
    Experiment(
        "block-weight",
        "semi-blind, 2x3: fixed and computed weights",
        _against_weight,
        100,
        _WEIGHT_PANELS,
    ),
    Experiment(
        "block-oversampled",
        "block matrix, 2x2 at two samples a symbol",
        _oversampled,
        30,
        _panels(_BIT_SNR, (", independent taps", ", raised cosine")),
    ),
)
