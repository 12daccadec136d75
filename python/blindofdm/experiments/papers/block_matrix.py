"""Yu and Kuo: the block-matrix method and its semi-blind form, against Shin's."""

from collections.abc import Iterable

import numpy as np

from ...estimation import Pilots
from ...estimation.papers.semi_blind import PAPER_WEIGHT
from ...simulation import rayleigh_taps
from ...waveform import Waveform
from ..measures import Transmission
from ..results import Panel, Values
from .experiment import BER, KNOWN, NMSE, SNR, Experiment

ORDER, WINDOW = 5, 40
_PANELS = ("Channel error", "Zero forcing")


def draw(rng: np.random.Generator, blocks: int, fft_size: int = 64) -> Transmission:
    """Two transmitters and three receivers, with eight null carriers and 16-QAM."""
    edge = fft_size // 2 - 4
    waveform = Waveform(fft_size, carriers=range(-edge, edge), modulation="16qam", transmitters=2)
    return Transmission.draw(waveform, rayleigh_taps(rng, np.ones(ORDER + 1), 3, 2), blocks, rng)


def spread_pilots(received: Transmission) -> Pilots:
    """Sixteen pilots across the first block."""
    last = len(received.waveform.used_carriers) - 1
    return received.pilots(np.linspace(0, last, 16).round().astype(int), blocks=1)


def _compare(
    received: Transmission, x: float, window: int = WINDOW, suffix: str = "", shin: bool = True
) -> Values:
    waveform, pilots = received.waveform, spread_pilots(received)
    semi_blind = {"window": window, "pilots": pilots}
    channels = {
        "cp-block-matrix": received.taps_by("cp-block-matrix", window=window),
        "semi-blind, weight 50": received.taps_by("semi-blind", weight=PAPER_WEIGHT, **semi_blind),
        "semi-blind, computed": received.taps_by("semi-blind", **semi_blind),
        "pilots alone": received.taps_by("pilot-ls", pilots=pilots),
    }
    if shin and len(received.symbols) >= waveform.transmitters * len(waveform.used_carriers):
        channels["Shin"] = received.taps_by("cp-block-matrix", window=waveform.block_length - ORDER)
    values = {
        (_PANELS[0] + suffix, name, x): received.nmse(taps) for name, taps in channels.items()
    }
    for name, taps in {**channels, KNOWN: received.taps}.items():
        values[_PANELS[1] + suffix, name, x] = received.bit_error_rate(taps, "block-zf")
    return values


def _merged(parts: Iterable[Values]) -> Values:
    return {key: value for part in parts for key, value in part.items()}


def _against_window(rng: np.random.Generator) -> Values:
    received = draw(rng, 200).with_noise(25, rng)
    windows = (11, 15, 20, 30, 40, 50, 60, 70, 75)
    return _merged(_compare(received, window, window, shin=False) for window in windows)


def _against_snr(rng: np.random.Generator) -> Values:
    clean = draw(rng, 200)
    return _merged(_compare(clean.with_noise(snr, rng), snr) for snr in range(5, 41, 5))


def _against_blocks(rng: np.random.Generator) -> Values:
    sent = {size: draw(rng, 640, size).with_noise(25, rng) for size in (64, 128)}
    return _merged(
        _compare(received.part(0, blocks), blocks, suffix=f", N={size}")
        for size, received in sent.items()
        for blocks in (10, 20, 40, 120, 320, 640)
    )


def _panels(x_label: str, suffix: str = "", log_x: bool = False) -> list[Panel]:
    return [
        Panel(_PANELS[0] + suffix, x_label, NMSE, "db", log_x=log_x),
        Panel(_PANELS[1] + suffix, x_label, BER, log_x=log_x),
    ]


EXPERIMENTS = (
    Experiment(
        "block-window",
        "block matrix, 2x3: error against the window",
        _against_window,
        40,
        _panels("window G"),
    ),
    Experiment("block-snr", "block matrix, 2x3: error against SNR", _against_snr, 30, _panels(SNR)),
    Experiment(
        "block-symbols",
        "block matrix, 2x3: error against the number of symbols",
        _against_blocks,
        12,
        [panel for size in (64, 128) for panel in _panels("OFDM symbols", f", N={size}", True)],
    ),
)
