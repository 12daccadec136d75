"""Frames that pass in real Wi-Fi recordings, with noise added, beside a preamble receiver."""

import argparse
import time
from pathlib import Path

import numpy as np
import preamble_receiver

from blindofdm import recordings
from blindofdm.standards import WifiDecoder

PATTERNS = "wifi_rates/*.cs16", "other/wifi_*.c[sf]*", "unknown/wifi_*.cs16"


def decoded(samples, **options):
    decoder = WifiDecoder(**options)
    return decoder.push(samples) + decoder.finish()


RECEIVERS = {
    "Preamble receiver": preamble_receiver.receive,
    "`decode wifi`": decoded,
    "`--blind`": lambda samples: decoded(samples, blind=True),
}


def with_noise(samples, snr_db, seed):
    """The SNR is that of the strong frames, in the whole band."""
    level = np.quantile(np.convolve(np.abs(samples) ** 2, np.ones(320) / 320), 0.8)
    noise = np.random.default_rng(seed).standard_normal((len(samples), 2)).view(complex)[:, 0]
    return (samples + noise * np.sqrt(level / 2 / 10 ** (snr_db / 10))).astype(np.complex64)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the captures")
    parser.add_argument("--snr", type=float, nargs="+", default=[np.inf, 20, 16, 12, 9, 6, 3, 1])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--each", action="store_true", help="give every recording's count")
    arguments = parser.parse_args()
    paths = [path for pattern in PATTERNS for path in sorted(arguments.folder.glob(pattern))]
    signals = [recordings.read(path).samples.ravel() for path in paths]
    print("| Added noise, as SNR |", " | ".join(RECEIVERS), "|\n|---|" + "---|" * len(RECEIVERS))
    for snr_db in arguments.snr:
        noisy = [with_noise(one, snr_db, [arguments.seed, n]) for n, one in enumerate(signals)]
        counts = [[len(receive(one)) for one in noisy] for receive in RECEIVERS.values()]
        cells = (f"{sum(row)}" + f" {row}" * arguments.each for row in counts)
        print("| None |" if snr_db == np.inf else f"| {snr_db:g} dB |", " | ".join(cells), "|")
    busy = np.concatenate(signals)
    for name, samples in ("the recordings", busy), ("noise", with_noise(np.tile(busy, 8), -60, 0)):
        started = time.process_time()
        decoded(samples)
        print(f"{len(samples) / (time.process_time() - started) / 1e6:.1f} MS/s on {name}")


if __name__ == "__main__":
    main()
