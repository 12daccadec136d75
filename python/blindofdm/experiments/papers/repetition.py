"""Su and Vaidyanathan: the repetition index, at N = 64 and P = L = 16 with one antenna."""

from functools import partial

import numpy as np

from ...estimation import align, resolve_ambiguity
from ...estimation.papers.cp_repetition import least_repetition
from ...simulation import rayleigh_taps
from ...simulation.multipath import Multipath
from ...simulation.paper_channels import REPETITION_POWERS
from ...simulation.profiles import RayleighProfile
from ...waveform import Waveform
from ...waveform.framing import modulate, random_symbols, split_blocks
from ..measures import BLIND, KNOWN, Transmission
from ..results import Panel, Values
from .experiment import BER, NMSE, SNR, Experiment

SINGLE_CARRIER = Waveform(precoder="sc")
_SAMPLE_RATE = 1e6
_SNRS = range(10, 41, 6)
_PRECODERS = {"Single carrier": "sc", "OFDM": "ofdm"}
_STATIC_WAVEFORMS = {
    "Single carrier, QPSK": SINGLE_CARRIER,
    "Single carrier, 16-QAM": SINGLE_CARRIER.replace(modulation="16qam"),
    "OFDM, QPSK": Waveform(),
}
_STATIC_ERROR = "Channel error: single carrier, QPSK"

# A setting is (blocks, repetition, forgetting).
Setting = tuple[int, int, float | None]


def _has_full_rank(waveform: Waveform, bodies: np.ndarray, repetition: int) -> bool:
    """Tell whether the inputs of all snapshots span their 2N+Q−1 dimensions."""
    size = waveform.fft_size
    columns = [
        np.concatenate(
            (
                earlier[np.arange(-shift, size) % size],
                later[(np.arange(size + repetition - 1 - shift) - waveform.guard_length) % size],
            )
        )
        for earlier, later in zip(bodies, bodies[1:])
        for shift in range(repetition)
    ]
    return bool(np.linalg.matrix_rank(np.array(columns), 1e-9) == 2 * size + repetition - 1)


def _rank(rng: np.random.Generator) -> Values:
    values = {}
    for panel, precoder in _PRECODERS.items():
        for modulation in "bpsk", "qpsk", "16qam":
            waveform = Waveform(16, 4, precoder=precoder, modulation=modulation)
            samples = modulate(random_symbols(waveform, 12, rng), waveform)
            bodies = split_blocks(samples, waveform)[:, 0, waveform.guard_length :]
            for blocks in range(3, 13):
                choices = {"least Q": least_repetition(waveform, blocks), "Q = 2N-1": 31}
                for name, repetition in choices.items():
                    full = _has_full_rank(waveform, bodies[:blocks], repetition)
                    values[panel, f"{modulation}, {name}", float(blocks)] = float(full)
    return values


def _name(setting: Setting) -> str:
    blocks, repetition, forgetting = setting
    return f"{f'forgetting {forgetting}' if forgetting else f'{blocks} blocks'}, Q={repetition}"


def _blind_errors(
    seen: Transmission, scored: Transmission, setting: Setting, noise_floor: float = 0.0
) -> tuple[float, float]:
    """Return the bit error rate and the NMSE. One pilot a block gives the scalar."""
    found = seen.estimate("cp-repetition", repetition=setting[1], forgetting=setting[2])
    waveform = scored.waveform
    pilots = scored.pilots(np.arange(1)).observe(
        split_blocks(scored.samples, waveform), 0, waveform
    )
    taps = resolve_ambiguity(found, pilots, waveform).taps
    return scored.bit_error_rate(taps, "mmse", noise_floor), seen.nmse(align(taps, seen.taps))


def _static(
    waveforms: dict[str, Waveform], settings: list[Setting], rng: np.random.Generator
) -> Values:
    taps = rayleigh_taps(rng, REPETITION_POWERS)
    values = {}
    for panel, waveform in waveforms.items():
        clean = Transmission.draw(waveform, taps, 257, rng)
        for snr in map(float, _SNRS):
            received = clean.with_noise(snr, rng)
            for setting in settings:
                seen = received.part(0, setting[0])
                values[panel, _name(setting), snr], error = _blind_errors(seen, received, setting)
                if waveform == SINGLE_CARRIER:
                    values[_STATIC_ERROR, _name(setting), snr] = error
            if waveform == SINGLE_CARRIER:
                most = max(setting[0] for setting in settings)
                bound = received.part(0, most).channel_bound(BLIND, of="taps")
                values[_STATIC_ERROR, f"{BLIND}, {most} blocks", snr] = bound
            values[panel, KNOWN, snr] = received.bit_error_rate(taps, "mmse")
    return values


def _fading(
    doppler: float, settings: list[Setting], noise_floor: float, rng: np.random.Generator
) -> Values:
    """Score every setting on the same blocks, which lie in the middle of each fixed span.

    The paper does not say which blocks an estimate under forgetting serves. It is made when the
    scored blocks have arrived, and again later, when they lie at the centre of its weights.
    """
    # The paper renews its estimate every 50 blocks at 5 Hz; this keeps that share of a fade.
    reach = round(125 / doppler)
    middle, length = max(setting[0] for setting in settings), SINGLE_CARRIER.block_length
    stops = {}
    for setting in settings:
        count, repetition, forgetting = setting
        stops[_name(setting)] = setting, middle + (reach if forgetting else (count + 1) // 2)
        if forgetting and repetition > 1 and (lag := round(1 / (1 - forgetting))) > 2 * reach:
            stops[f"{_name(setting)}, centred"] = setting, middle + lag
    blocks = max(stop for _, stop in stops.values())
    profile = RayleighProfile("", 10 * np.log10(REPETITION_POWERS))
    channel = Multipath(profile.draw(rng, _SAMPLE_RATE, 1, 1), rng)
    channel.set_speed(doppler / _SAMPLE_RATE)
    symbols = random_symbols(SINGLE_CARRIER, blocks, rng)
    samples = channel.process(modulate(symbols, SINGLE_CARRIER).astype(np.complex64))
    clean = Transmission(SINGLE_CARRIER, channel.taps_at(middle * length), symbols, samples)
    values = {}
    for snr in map(float, _SNRS):
        received = clean.with_noise(snr, rng)
        scored = received.part(middle - reach, middle + reach)
        for name, (setting, stop) in stops.items():
            seen = received.part(stop - setting[0], stop)
            error_rate = _blind_errors(seen, scored, setting, noise_floor)[0]
            values[f"{doppler:g} Hz Doppler", name, snr] = error_rate
    return values


def _fading_panels(doppler: int, baseline: str) -> list[Panel]:
    rates = Panel(f"{doppler} Hz Doppler", SNR, BER)
    return [rates, rates.against(baseline, f"Against {baseline}", "ratio of bit error rates (dB)")]


_STATIC: list[Setting] = [
    (blocks, repetition, None)
    for blocks, repetition in ((86, 2), (86, 3), (129, 1), (129, 2), (257, 1), (257, 2))
]
_FEW: list[Setting] = [
    (blocks, least_repetition(SINGLE_CARRIER, blocks) + 3, None)
    for blocks in (3, 4, 6, 10, 15, 20, 30, 40, 64)
]
_SLOW: list[Setting] = [(64, 3, None), *_STATIC[1:], (400, 1, 0.99), (400, 2, 0.99)]
_FAST: list[Setting] = [
    *((blocks, least_repetition(SINGLE_CARRIER, blocks), None) for blocks in (12, 20, 30, 40, 80)),
    (140, 12, 0.7),
    (140, 1, 0.7),
]

EXPERIMENTS = (
    Experiment(
        "repetition-rank",
        "repetition index: chance that the symbols have full rank",
        _rank,
        200,
        [
            Panel(title, "received blocks", "probability of full rank", "linear")
            for title in _PRECODERS
        ],
    ),
    Experiment(
        "repetition-static",
        "repetition index: static channels, 86 to 257 blocks",
        partial(_static, _STATIC_WAVEFORMS, _STATIC),
        50,
        [
            Panel(_STATIC_ERROR, SNR, NMSE, "db"),
            *(Panel(title, SNR, BER) for title in _STATIC_WAVEFORMS),
        ],
    ),
    Experiment(
        "repetition-few",
        "repetition index: static channels, 3 to 64 blocks",
        partial(_static, {"Single carrier, QPSK": SINGLE_CARRIER}, _FEW),
        40,
        [Panel(_STATIC_ERROR, SNR, NMSE, "db"), Panel("Single carrier, QPSK", SNR, BER)],
    ),
    Experiment(
        "repetition-5hz",
        "repetition index: slow fading, fixed spans and forgetting",
        partial(_fading, 5, _SLOW, 1e-3),
        100,
        _fading_panels(5, "257 blocks, Q=2"),
    ),
    Experiment(
        "repetition-50hz",
        "repetition index: fast fading, fixed spans and forgetting",
        partial(_fading, 50, _FAST, 1e-2),
        120,
        _fading_panels(50, "forgetting 0.7, Q=12"),
    ),
)
