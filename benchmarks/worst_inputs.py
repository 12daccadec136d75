"""The receiver block's speed on inputs that do not decode, or hardly, as a Markdown table."""

import argparse
from collections.abc import Callable, Iterator

import numpy as np
from gnuradio import gr
from modems import DEFAULT, Blind, GnuRadio, through

from blindofdm.arrays import Array
from blindofdm.dsp.resampler import Resampler
from blindofdm.simulation import ChannelSettings, Faults
from blindofdm.simulation.bursts import scatter_bursts
from blindofdm.simulation.neighbours import fm_station, fsk_station, tone
from blindofdm.simulation.static import complex_normal
from blindofdm.waveform.framing import modulate, random_symbols

_RATE = 2e6


def inputs(
    count: int, data: bytes, seed: int, fec: str
) -> Iterator[tuple[str, Callable[[], Array]]]:
    rng, modem = np.random.default_rng(seed), Blind(500, fec)
    sent, base = modem.send(data), ChannelSettings("rayleigh", 20, 1.3, delay=1000, seed=seed)

    def ours(**changes: object) -> Array:
        return through(base.replace(**changes), sent)[:count]

    def beside(
        station: Callable[..., Array], level_db: float, signal: Array | None = None
    ) -> Array:
        signal = 0.02 * complex_normal(rng, (count,)) if signal is None else signal
        return signal + 0.2 * 10 ** (level_db / 20) * station(len(signal), _RATE, 3e5, rng)

    def short_bursts(snr_db: float) -> Array:
        bursts = [modem.send(data[at : at + 500])[None] for at in range(0, count // 28, 500)]
        return scatter_bursts(bursts, DEFAULT, base.replace(snr_db=snr_db))[0][0]

    yield "Our signal at 20 dB", ours
    yield "Noise", lambda: complex_normal(rng, (count,))
    yield "FM", lambda: beside(fm_station, 0)
    yield "FSK", lambda: beside(fsk_station, 0)
    yield (
        "Three tones",
        lambda: beside(tone, 0) + tone(count, _RATE, -5e4, rng) + tone(count, _RATE, 62.5e3, rng),
    )
    yield "Our signal beside FM", lambda: beside(fm_station, 0, ours())
    yield "Our signal beside a tone at +20 dB", lambda: beside(tone, 20, ours())
    for name, faults in {
        "beside a hopping tone": Faults(tone_db=14, tone_hop=20_000),
        "with impulses": Faults(impulse_db=20),
        "with Q a sample late": Faults(q_delay=1),
    }.items():
        yield f"Our signal {name}", lambda faults=faults: ours(faults=faults)
    for snr_db in (-8, -4, -2, 0, 1, 2, 3, 4):
        yield f"Our signal at {snr_db} dB", lambda snr_db=snr_db: ours(snr_db=snr_db)
    for ratio in (1.01, 1.2, 5):
        yield (
            f"Our signal oversampled {ratio} times",
            lambda ratio=ratio: Resampler(1 / ratio, 1).process(ours()[None, : int(count / ratio)])[
                0
            ],
        )
    yield "Our signal with another code", lambda: through(base, Blind(500, "3/4").send(data))
    if modem.link.mode:
        dense = np.tile(Blind(1500, "64qam-5/6").send(data), 5)[:count]
        for snr_db in (10, 16, 30):
            settings = base.replace(snr_db=snr_db)
            yield f"64qam-5/6 at {snr_db} dB", lambda settings=settings: through(settings, dense)
    yield (
        "Other OFDM of the same size",
        lambda: through(base, modulate(random_symbols(DEFAULT, count // 80, rng), DEFAULT)[0]),
    )
    yield "`digital.ofdm_tx` packets", lambda: through(base, GnuRadio(500).send(data))
    drops = [(at, 500) for at in range(16_384, count, 16_384)]
    yield "500 samples dropped every 16,384", lambda: ours(faults=Faults(drops=drops))
    for doppler in (200, 400, 1000):
        yield (
            f"{doppler} Hz Doppler at 1 MS/s",
            lambda doppler=doppler: ours(channel="rayleigh-12", doppler=doppler),
        )
    for snr_db in (3, 20):
        yield (
            f"One-packet bursts from new senders, {snr_db} dB",
            lambda snr_db=snr_db: short_bursts(snr_db),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=4_000_000)
    parser.add_argument("--repeats", type=int, default=2, help="of which the fastest counts")
    parser.add_argument("--code", default="1/2", help="of link format 1, or a mode")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    gr.logging().set_default_level(gr.log_levels.off)
    data = np.random.default_rng(options.seed).bytes(options.samples // 6640 * 500 + 500)

    def speed(modem: Blind | GnuRadio, samples: Array) -> tuple[float, int]:
        samples = samples.astype(np.complex64)
        runs = [modem.receive(samples, data) for _ in range(options.repeats)]
        return len(samples) / min(run.seconds for run in runs) / 1e6, runs[0].packets

    peer = GnuRadio(500)
    reference, _ = speed(
        peer, through(ChannelSettings("peers", 30, 0.2, delay=1000), peer.send(6 * data))
    )
    print(f"{peer.name} takes clean packets at {reference:.1f} MS/s.\n")
    print("| Input | MS/s | Against that | Packets |\n|---|---|---|---|")
    for name, make in inputs(options.samples, data, options.seed, options.code):
        rate, packets = speed(Blind(500, options.code), make())
        print(f"| {name} | {rate:.1f} | {rate / reference:.2f}× | {packets} |", flush=True)


if __name__ == "__main__":
    main()
