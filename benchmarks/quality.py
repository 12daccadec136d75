"""How much arrives, over many seeded channels, as Markdown tables. Links run as flowgraphs."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from gnuradio.blindofdm import engine
from scipy import signal

import blindofdm as bo
from blindofdm.experiments import run_trials
from blindofdm.experiments.demodulation import distance_db, score_burst
from blindofdm.simulation import Channel, ChannelSettings, Faults
from blindofdm.simulation.bursts import scatter_bursts
from blindofdm.simulation.neighbours import fm_station, fsk_station, tone
from blindofdm.simulation.settings import draw_start

Runner = Callable[[Callable[[np.random.Generator], Any], int], list[Any]]

FAULTS = {
    "Sample clock +50 ppm": Faults(clock_ppm=50),
    "Sample clock −50 ppm": Faults(clock_ppm=-50),
    "DC spur 6 dB below the signal": Faults(dc_spur_db=-6),
    "IQ imbalance of 4%": Faults(iq_imbalance=0.04),
    "Phase noise of 0.004 rad a sample": Faults(phase_noise=0.004),
    "Offset drifting by 0.1 spacing in 10⁶ samples": Faults(cfo_drift=0.1),
    "8-bit samples": Faults(bits=8),
    "Clipping 8 dB above the mean power": Faults(clip_db=8),
    "Gain step of +12 dB": Faults(gain_step_db=12),
    "Gain step of −12 dB": Faults(gain_step_db=-12),
    "1,234 samples dropped": Faults(drops=[(1_000_000, 1234)]),
    "500 NaN and infinite samples": Faults(non_finite=[(1_000_000, 500)]),
    "Two silences of 20,000 samples, inside packets": Faults(
        burst_length=1_500_000, silence=20_000
    ),
}

# A row gives the worst of its cases.
ROUGH = {
    "Two paths 1 to 16 samples apart, the second at −6, −3, 0 or +3 dB": [
        Faults(echo_db=level, echo_delay=delay)
        for level in (-6, -3, 0, 3)
        for delay in range(1, 17)
    ],
    "An echo of −8 dB at 17 to 22 samples": [
        Faults(echo_db=-8, echo_delay=delay) for delay in range(17, 23)
    ],
    "Impulses 20 dB stronger, 10 samples in 2,000": [Faults(impulse_db=20)],
    "The gain settles by 10 dB, in 400 samples": [Faults(settling_gain_db=10)],
    "The power rises by 10 dB, the same": [Faults(settling_power_db=-10)],
    "The frequency settles by 0.2 spacing, the same": [Faults(settling_cfo=0.2)],
    "A step of 0.1 spacing, or of a radian": [
        Faults(cfo_step=0.1, carrier_step_at=700),
        Faults(phase_step=1, carrier_step_at=700),
    ],
    "One sample in 1,000 lost, or repeated": [Faults(lose_every=1000), Faults(repeat_every=1000)],
    "Q a sample late": [Faults(q_delay=1)],
    "A tone 14 dB stronger that hops every 20,000 samples": [Faults(tone_db=14, tone_hop=20_000)],
}

_LINK_RATE, _EDGE = 2e6, 0.83e6


class Air(NamedTuple):
    """Each of the `stations` has a kind, a level against the link's in dB, and a range in hertz."""

    stations: tuple[tuple[Callable[..., Any], float, float, float], ...] = ()
    sample_rate: float = _LINK_RATE
    tune: float = 0.0
    swapped: bool = False
    clock_ppm: float = 0.0


_HACKRF = Air(((fm_station, 20, 1.0e6, 2.0e6),), 10e6, 2.5e6)
AIR = {
    "A tone 20 dB above the link, anywhere": Air(((tone, 20, -1e6, 1e6),)),
    "Two tones 6 dB above it, among its carriers": Air(((tone, 6, -_EDGE, _EDGE),) * 2),
    "FM as strong as the link, among its carriers": Air(((fm_station, 0, -_EDGE, _EDGE),)),
    "FSK, the same": Air(((fsk_station, 0, -_EDGE, _EDGE),)),
    "FM 20 dB above it, among its carriers": Air(((fm_station, 20, -_EDGE, _EDGE),)),
    "Recorded at 2.048 MS/s": Air(sample_rate=2.048e6),
    "Recorded at 2.4 MS/s": Air(sample_rate=2.4e6),
    "At 10 MS/s, 2.5 MHz off centre, FM 20 dB stronger 1 to 2 MHz away": _HACKRF,
    "The same with I and Q swapped": _HACKRF._replace(swapped=True),
    "I and Q swapped": Air(swapped=True),
    "Sample clock ±1,000 ppm": Air(clock_ppm=1000),
}

METHODS = (
    ("covariance-ml", "auto", "default", 1),
    ("covariance-ml", "auto", "zp", 1),
    ("cp-repetition", "auto", "default", 1),
    ("zp-subspace", "auto", "zp", 1),
    ("zp-scm", "auto", "zp", 1),
    ("cp-block-matrix", "auto", "default", 2),
    ("grouping", "auto", "default", 2),
    ("semi-blind", "auto", "default", 2),
    ("cp-repetition", "esprit", "default", 1),
    ("cp-repetition", "covariance", "default", 1),
)

UNREFINED = (("covariance-ml", "default"), ("covariance-ml", "zp"), ("cp-repetition", "default"))
METHOD_CASES = (  # whether it refines, and the channel
    (False, {"channel": "rayleigh-4", "snr_db": 30}),
    (False, {"channel": "epa", "snr_db": 20, "sample_rate": 20e6}),
    (True, {"channel": "rayleigh", "snr_db": 20}),
)
UNREFINED_CHANNELS = (
    ("`rayleigh-12`, 13 dB, 2 Hz", {"channel": "rayleigh-12", "snr_db": 13, "doppler": 2}, 50_000),
    ("`epa`, 20 dB", {"channel": "epa", "snr_db": 20}, 30_000),
)


def transfer(
    preset: str,
    size: int,
    settings: dict[str, Any],
    choices: dict[str, Any],
    rng: np.random.Generator,
) -> tuple[int, set[str]]:
    """Return the packets lost, and the channel methods that gave a lock."""
    link, data = bo.Link(bo.Waveform.preset(preset)), rng.bytes(size)
    drawn = ChannelSettings(seed=int(rng.integers(1 << 62)), **draw_start(rng) | settings)
    transmitter, packets = bo.Transmitter(link), []
    channel = Channel(drawn, link.waveform, transmitter.power)
    receiver = bo.Receiver(link, drawn.receivers, **choices)
    engine.loopback(transmitter, channel, receiver, [data], packets.extend)
    step = link.packet_size
    right = sum(packet.payload == data[packet.sequence * step :][:step] for packet in packets)
    return size // step - right, set(receiver.locks_by_method)


def packets_lost(preset: str, size: int, settings: dict[str, Any], rng: np.random.Generator) -> int:
    return transfer(preset, size, settings, {}, rng)[0]


def methods(run: Runner) -> None:
    print(
        "| Method | Offset method | Waveform | Receivers | Unrefined, `rayleigh-4`, 30 dB ", end=""
    )
    print("| Unrefined, `epa` at 20 MS/s, 20 dB | Refined, `rayleigh`, 20 dB |")
    print("|---" * 7 + "|")
    for method, cfo_method, preset, receivers in METHODS:
        cells = [f"`{method}`", f"`{cfo_method}`", f"`{preset}`", str(receivers)]
        for refine, air in METHOD_CASES:
            settings = {**air, "receivers": receivers}
            choices = {"method": method, "cfo_method": cfo_method, "refine": refine}
            results = run(partial(transfer, preset, 30_000, settings, choices), 40)
            # A file that needed refinement's own search does not count for the method.
            cells.append(f"{results.count((0, {method}))} of {len(results)}")
        print(f"| {' | '.join(cells)} |", flush=True)


def unrefined(run: Runner) -> None:
    print("| Method | Waveform | Channel | Packets | Whole files |\n|---|---|---|---|---|")
    for method, preset in UNREFINED:
        for label, settings, size in UNREFINED_CHANNELS:
            choices = {"method": method, "refine": False}
            lost = [one[0] for one in run(partial(transfer, preset, size, settings, choices), 100)]
            share = 1 - np.mean(lost) / (size // bo.Link().packet_size)
            print(
                f"| `{method}` | `{preset}` | {label} | {share:.1%} "
                f"| {lost.count(0)} of {len(lost)} |",
                flush=True,
            )


def files(run: Runner) -> None:
    print(
        "| Waveform | Receivers | Channel | SNR | File | Arrived whole |\n|---|---|---|---|---|---|"
    )
    links = [("zp", 1), ("sc", 1), ("default", 2), ("mimo-cp", 3), ("mimo-zp", 2)]
    cases = [("default", 1, "rayleigh", 15, 30), *((*link, "rayleigh-4", 22, 40) for link in links)]
    for preset, receivers, channel, snr_db, kilobytes in cases:
        settings = {"channel": channel, "snr_db": snr_db, "receivers": receivers}
        lost = run(partial(packets_lost, preset, 1000 * kilobytes, settings), 300)
        print(
            f"| `{preset}` | {receivers} | `{channel}` | {snr_db} dB | {kilobytes} kB "
            f"| {lost.count(0)} of {len(lost)} |"
        )


def faults(run: Runner) -> None:
    print("| Fault | Packets lost of 600: mean | Most |\n|---|---|---|")
    for name, fault in FAULTS.items():
        settings = {"snr_db": 22, "cfo": 3.3, "faults": fault}
        lost = run(partial(packets_lost, "default", 300_000, settings), 20)
        print(f"| {name} | {np.mean(lost):.2g} | {max(lost)} |")


def fading(run: Runner) -> None:
    print("| Doppler | Delivered | Worst channel |\n|---|---|---|")
    for doppler in (5, 50, 100, 200, 300):
        settings = {"channel": "rayleigh-12", "snr_db": 20, "doppler": doppler}
        lost = np.array(run(partial(packets_lost, "default", 100_000, settings), 40)) / 200
        print(f"| {doppler} Hz | {1 - lost.mean():.2%} | {1 - lost.max():.1%} |")


def on_air(case: Air, rng: np.random.Generator) -> float:
    """Return the share of 60 packets that arrive."""
    link, data, rate = bo.Link(), rng.bytes(30_000), case.sample_rate
    faults = Faults(clock_ppm=case.clock_ppm * rng.choice([-1, 1]))
    settings = ChannelSettings(seed=int(rng.integers(1 << 62)), faults=faults, **draw_start(rng))
    channel = Channel(settings, link.waveform, bo.Transmitter().power)
    samples = np.hstack([channel.process(bo.Transmitter().send(data)), channel.flush()])[0]
    samples = np.pad(samples, (0, -len(samples) % 250))
    # SciPy's resampler shares nothing with the receiver's.
    samples = signal.resample(samples, round(len(samples) * rate / _LINK_RATE))
    samples *= tone(len(samples), rate, case.tune, rng)
    for station, level_db, lowest, highest in case.stations:
        frequency = case.tune + rng.uniform(lowest, highest) + settings.cfo * _LINK_RATE / 64
        amplitude = np.sqrt(channel.received_power * 10 ** (level_db / 10))
        samples += amplitude * station(len(samples), rate, frequency, rng)
    receiver = bo.Receiver(sample_rate=rate, link_rate=_LINK_RATE, tune=case.tune)
    packets = receiver.push(1j * samples.conj() if case.swapped else samples) + receiver.finish()
    return sum(one.payload == data[500 * one.sequence :][:500] for one in packets) / 60


def air(run: Runner) -> None:
    print("| Case | Delivered | Worst channel | Files whole |\n|---|---|---|---|")
    for name, case in AIR.items():
        shares = run(partial(on_air, case), 100)
        print(
            f"| {name} | {np.mean(shares):.2%} | {min(shares):.0%} "
            f"| {shares.count(1)} of {len(shares)} |",
            flush=True,
        )


def arrivals(preset: str, framing: str, faults: Faults, rng: np.random.Generator) -> float:
    """Return the share that arrives of ten packets at 22 dB: a stream's, or 96-byte bursts."""
    link, seed = bo.Link(bo.Waveform.preset(preset), framing=framing), int(rng.integers(1 << 62))
    channel = "rayleigh" if faults.echo_db is None else np.ones((1, 1, 1))
    if framing == "stream":
        settings = {"channel": channel, "snr_db": 22, "faults": faults}
        return 1 - packets_lost(preset, 5000, settings, rng) / 10
    messages, receiver = [rng.bytes(96) for _ in range(10)], bo.Receiver(link)
    drawn = ChannelSettings(channel, 22, faults=faults, seed=seed)
    samples = scatter_bursts(map(bo.Transmitter(link).send, messages), link.waveform, drawn)[0]
    return sum(one.payload in messages for one in receiver.push(samples) + receiver.finish()) / 10


def rough(run: Runner) -> None:
    links = [(preset, framing) for framing in ("stream", "burst") for preset in ("default", "zp")]
    print(f"| Case | {' | '.join(f'`{preset}`, {framing}' for preset, framing in links)} |")
    print("|---|--:|--:|--:|--:|")
    for name, cases in ROUGH.items():
        worst = (
            min(np.mean(run(partial(arrivals, *link, faults), 10)) for faults in cases)
            for link in links
        )
        print(f"| {name} | {' | '.join(f'{share:.0%}' for share in worst)} |", flush=True)


def weak(run: Runner) -> None:
    print("| SNR | Delivered |\n|---|---|")
    for snr_db in (2, 3, 4, 5, 6):
        lost = run(partial(packets_lost, "default", 10_000, {"snr_db": snr_db}), 100)
        print(f"| {snr_db} dB | {1 - np.mean(lost) / 20:.1%} |", flush=True)


def symbols(run: Runner) -> None:
    print("| Signal | Blocks | Blind | Known channel | Behind the known channel |")
    print("|---|---|---|---|---|")
    cases = [
        ("qpsk", 10, 200),
        ("qpsk", 20, 200),
        ("16qam", 20, 200),
        ("qpsk", 10, 20),
        ("qpsk", 20, 20),
    ]
    for modulation, snr_db, blocks in cases:
        waveform = bo.Waveform.preset("default", pilot_carriers=(), modulation=modulation)
        scores = run(partial(score_burst, waveform, blocks, snr_db), 500)
        rates = np.mean([(score.blind, score.known) for score in scores], axis=0)
        cells = " | ".join(f"{rate:.5f}" for rate in rates)
        distance = "{:.2f} dB ({:.2f} to {:.2f})".format(*distance_db(scores))
        print(f"| {modulation.upper()}, {snr_db} dB | {blocks} | {cells} | {distance} |")


def main() -> None:
    tables = {
        table.__name__: table
        for table in (files, methods, unrefined, faults, fading, air, rough, weak, symbols)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--trials", type=int, help="channels in each row")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, help="processes (default: one for each core)")
    options = parser.parse_args()

    def run(trial: Callable[[np.random.Generator], Any], trials: int) -> list[Any]:
        count = options.trials or trials
        return run_trials(trial, count, options.seed, options.jobs, progress=options.table)

    tables[options.table](run)


if __name__ == "__main__":
    main()
