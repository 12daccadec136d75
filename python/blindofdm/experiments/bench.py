"""One trial of a comparison: every method on the same samples, scored against the truth."""

import math
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ..arrays import Array
from ..covariance.statistics import join_blocks
from ..equalisation import EQUALISERS, equalise
from ..equalisation.block import BlockEqualiser
from ..errors import BadResultError, BlindOfdmError
from ..estimation import METHODS, ChannelEstimate, estimate_channel, resolve_ambiguity
from ..simulation import Channel, ChannelSettings, best_cut, response_at_cut, response_nmse
from ..simulation.static import complex_normal
from ..sync.cfo import estimate_cfo
from ..waveform import Waveform
from ..waveform.framing import (
    frequency_response,
    modulate,
    random_symbols,
    shift_frequency,
    split_blocks,
    uniform_blocks,
)
from .measures import KNOWN, SEMI_BLIND, Transmission, error_rate
from .results import Measured, Values

CHANNEL, OFFSET, BITS, TIME = "Channel error", "Offset error", "Bit errors", "Time"
# Spacings. Nearer a half, a method that finds only the fraction may be a whole spacing off.
LARGEST_CFO = 0.4


class Entrant(NamedTuple):
    """A method of the `kind` CHANNEL or OFFSET, with its options."""

    curve: str
    kind: str
    name: str
    options: Mapping[str, Any]


@dataclass(frozen=True)
class Scene:
    """What is sent and received at one point, as `compare` describes it."""

    waveform: Waveform
    settings: ChannelSettings
    blocks: int
    scored_blocks: int
    pilot_blocks: int
    pilot_carriers: int
    gaussian: bool
    equaliser: str
    bounds: tuple[str, ...]


class _Observation:
    """A scene's blocks from the best cut on, with the truth about them."""

    def __init__(self, scene: Scene, seed: int) -> None:
        self.scene, self.waveform = scene, scene.waveform.uniform
        symbols, samples, channel, starts = self._send(seed)
        middles = (starts[:-1] + starts[1:]) // 2 + channel.lead
        taps = channel.taps_at(middles[len(middles) // 2])
        cut, guard = best_cut(taps, self.waveform), self.waveform.guard_length
        self.samples = samples[:, starts[0] + cut : starts[-1] + cut]
        uniform = join_blocks(uniform_blocks(self.samples, scene.waveform)[0])
        in_guard, noise = taps[cut : cut + guard + 1], channel.noise_variance
        self.truth = Transmission(self.waveform, in_guard, symbols, uniform, noise)

        first = max(scene.blocks - scene.scored_blocks, 0)
        self._scored = self.truth.part(first, scene.blocks)
        moving = map(channel.taps_at, middles[first:]) if scene.settings.doppler else [taps]
        self._responses = np.array([response_at_cut(one, self.waveform, cut) for one in moving])
        last = len(self.waveform.used_carriers) - 1
        positions = np.linspace(0, last, scene.pilot_carriers).round().astype(int)
        self.pilots = self.truth.pilots(positions, scene.pilot_blocks)
        is_data = np.ones(symbols.shape, bool)
        is_data[: scene.pilot_blocks, :, positions] = False
        self._is_data = is_data[first:]
        self.has_bits = not scene.gaussian and bool(self._is_data.any())

    def _send(self, seed: int) -> tuple[Array, Array, Channel, Array]:
        """Return the symbols, all samples, the channel, and where each block and the last end."""
        scene, waveform, rng = self.scene, self.scene.waveform, np.random.default_rng(seed)
        # The blocks lie inside a stream, and begin a pattern of prefixes.
        before, used = len(waveform.guard_lengths), len(waveform.used_carriers)
        count = before + scene.blocks + 1
        if scene.gaussian:
            symbols = complex_normal(rng, (count, waveform.transmitters, used))
        else:
            symbols = random_symbols(waveform, count, rng)
        power = used / (waveform.fft_size + waveform.guard_length * (waveform.guard == "zp"))
        channel = Channel(scene.settings.replace(seed=seed), waveform, power)
        ends = np.cumsum(np.resize(waveform.guard_lengths, count) + waveform.fft_size)
        samples = channel.process(modulate(symbols, waveform)).astype(complex)
        return symbols[before:-1], samples, channel, ends[before - 1 : -1]

    def _bits(self, symbols: Array) -> dict[str, float]:
        sent = self._scored.symbols
        return {BITS: error_rate(symbols[self._is_data], sent[self._is_data], self.waveform)}

    def _equalised(self, samples: Array, taps: Array) -> Array:
        noise = self.truth.noise_variance
        return equalise(samples, self.waveform, taps, self.scene.equaliser, noise)

    def known_channel(self, cfo: float = 0.0) -> dict[str, float]:
        """Score the true channel. An offset that is left rotates each block about its middle."""
        if not self.has_bits:
            return {}
        size, period = self.waveform.fft_size, self.waveform.block_length
        middle = (size - 1) / 2 + self.waveform.guard_length * (self.waveform.guard == "cp")
        rotation = np.exp(2j * np.pi * cfo * (np.arange(period) - middle) / size)
        samples = join_blocks(split_blocks(self._scored.samples, self.waveform) * rotation)
        bins = np.zeros((len(self._responses), size, *self._responses.shape[2:]), complex)
        bins[:, self.waveform.used_carriers] = self._responses
        taps = fft.ifft(bins, axis=1)
        if EQUALISERS.named(self.scene.equaliser)[0] is BlockEqualiser:
            taps = self.truth.taps[None]  # it needs the guard's own, and no other of this response
        parts = map(self._equalised, np.split(samples, len(taps), axis=1), taps)
        return self._bits(np.concatenate(list(parts)))

    def channel_scores(self, found: ChannelEstimate) -> dict[str, float]:
        response = frequency_response(found.taps, self.waveform)
        scores = {CHANNEL: response_nmse(response, self._responses, self.waveform)}
        if self.has_bits:
            blocks = split_blocks(self.truth.samples, self.waveform)
            pilots = self.pilots.observe(blocks, 0, self.waveform)

            def bits() -> dict[str, float]:
                taps = resolve_ambiguity(found, pilots, self.waveform).taps
                return self._bits(self._equalised(self._scored.samples, taps))

            scores |= _or_why_not(bits, [BITS], "had no bits")
        return scores

    def offset_scores(self, error: float) -> dict[str, float]:
        return {OFFSET: error**2, **self.known_channel(-error)}

    def bound(self, kind: str, curve: str) -> dict[str, float]:
        if kind == OFFSET:
            return {kind: self.truth.offset_bound(curve)}
        pilots = self.pilots if curve == SEMI_BLIND else None
        return {kind: self.truth.channel_bound(curve, pilots, aligned=True)}


def _or_why_not(
    score: Callable[[], dict[str, float]], panels: list[str], note: str = ""
) -> dict[str, float]:
    """Return the scores, or for each of the panels why there is none."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return score()
    except BlindOfdmError as error:
        verdict = "failed" if isinstance(error, BadResultError) else "refused"
        note, cause = note or verdict, str(error)
    except Exception as error:  # a user's fault must not cost the other methods their results
        note, cause = note or "failed", f"{type(error).__name__}: {error}"
    return dict.fromkeys(panels, Measured(math.nan, note=note, cause=cause))


def _scores(entrant: Entrant, seen: _Observation, cfo: float) -> dict[str, float]:
    waveform, samples, options = seen.scene.waveform, seen.samples, dict(entrant.options)
    if entrant.kind == OFFSET:
        samples = shift_frequency(samples, cfo, waveform.fft_size)
    elif METHODS.named(entrant.name).needs_pilots:
        options["pilots"] = seen.pilots
    estimate: Any = estimate_cfo if entrant.kind == OFFSET else estimate_channel
    began = time.thread_time()
    found = estimate(samples, waveform, entrant.name, **options)
    spent = {TIME: 1e3 * (time.thread_time() - began)}
    if entrant.kind == OFFSET:
        return seen.offset_scores(found - cfo) | spent
    return seen.channel_scores(found) | spent


def _references(seen: _Observation, entrants: list[Entrant]) -> dict[tuple[str, str], float]:
    """Return the bounds, and the known channel's errors, by panel and curve."""
    known = _or_why_not(seen.known_channel, [BITS])
    values = {(panel, KNOWN): value for panel, value in known.items()}
    for kind in dict.fromkeys(entrant.kind for entrant in entrants):
        for curve in seen.scene.bounds:
            if kind == CHANNEL or curve != SEMI_BLIND:
                bound = partial(seen.bound, kind, curve)
                values[kind, curve] = _or_why_not(bound, [kind], "was not computed")[kind]
    return values


def bench_trial(
    points: Mapping[float, tuple[Scene, list[Entrant]]], cfo: float | None, rng: np.random.Generator
) -> Values:
    """Score each point's entrants. All points share the symbols, paths, offset and noise."""
    seed, drawn = int(rng.integers(1 << 62)), rng.uniform(-LARGEST_CFO, LARGEST_CFO)
    values: dict[tuple[str, str, float], float] = {}
    done: list[tuple[Entrant, dict[str, float]]] = []
    seen, references = None, {}
    for x, (scene, entrants) in points.items():
        if seen is None or scene != seen.scene:
            seen, done = _Observation(scene, seed), []
            references = _references(seen, entrants)
        for entrant in entrants:
            # Along an option, a method that does not take it need run only once.
            if not (scores := next((found for one, found in done if one == entrant), None)):
                score = partial(_scores, entrant, seen, drawn if cfo is None else cfo)
                scores = _or_why_not(score, [entrant.kind, *[BITS] * seen.has_bits, TIME])
                done.append((entrant, scores))
            values |= {(panel, entrant.curve, x): value for panel, value in scores.items()}
        values |= {(*key, x): value for key, value in references.items()}
    return values
