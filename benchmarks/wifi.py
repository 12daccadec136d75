"""`demodulate` on real 802.11 packets whose preamble is cut off, as a Markdown table."""

import argparse
import json
from collections import defaultdict
from pathlib import Path

import numpy as np

import blindofdm as bo
from blindofdm import recordings
from blindofdm.simulation.scoring import align_symbols


def score(path: Path) -> tuple[str, tuple[float, float, float]]:
    """Return the modulation, and the symbol errors, the offset's error and the EVM gained."""
    truth, sent = json.loads(path.read_text()), np.load(path.with_suffix(".symbols.npy"))
    waveform = bo.Waveform.preset(truth["waveform"], modulation=truth["modulation"])
    found = bo.demodulate(recordings.read(path.with_suffix(".cs16")).samples, waveform)
    symbols = align_symbols(found.symbols[:, None], sent[:, None], waveform)[:, 0]
    errors = np.sum(~np.isclose(waveform.constellation.nearest(symbols), sent, atol=1e-3))
    gained = truth["preamble_receiver_evm_db"] - 10 * np.log10(np.mean(np.abs(symbols - sent) ** 2))
    return waveform.modulation, (errors, abs(found.cfo - truth["cfo"]), gained)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with NAME.cs16, NAME.json and NAME.symbols.npy")
    scores = defaultdict(list)
    for modulation, values in map(score, sorted(parser.parse_args().folder.glob("*.json"))):
        scores[modulation].append(values)
    print("| Modulation | Packets | Symbol errors | Largest offset error | Median EVM gain |")
    print("|---|---|---|---|---|")
    for modulation, rows in scores.items():
        errors, offsets, gains = np.array(rows).T
        print(
            f"| {modulation.upper()} | {len(rows)} | {errors.sum():.0f} | {offsets.max():.5f} "
            f"| {np.median(gains):.1f} dB |"
        )


if __name__ == "__main__":
    main()
