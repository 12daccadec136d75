"""How often a burst that is not doubtful has more wrong cells than its SINR explains.

usage: python benchmarks/bursts_trust.py [TRIALS [FIRST_SEED [NAME...]]]

Kinds that cannot be demodulated are slow to give up on, and get a third of the trials.
"""

import sys
from pathlib import Path

import numpy as np

import blindofdm as bo

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from bursts.trust import BEYOND_REACH, KINDS, cells_of, is_misleading  # noqa: E402


def main(trials="32", first="0", *names):
    print("| Signal | Trusted bursts | Misleading | Cells right |\n|---|---|---|---|")
    signals = all_trusted = all_misleading = 0
    for name, make in KINDS.items():
        if names and not any(part in name for part in names):
            continue
        trusted, shares, misleading = 0, [], []
        count = -(-int(trials) // 3) if name in BEYOND_REACH else int(trials)
        for seed in range(int(first), int(first) + count):
            signal = make(np.random.default_rng([seed, *name.encode()]))
            bursts = bo.demodulate_bursts(signal.samples)
            counts = [cells_of(signal, burst) for burst in bursts if not burst.doubtful]
            trusted += len(counts)
            misleading += [seed for one in counts if is_misleading(*one)]
            shares.append(sum(one[0] for one in counts) / max(np.count_nonzero(signal.cells), 1))
        seeds = f" (seeds {misleading})" if misleading else ""
        print(f"| {name} | {trusted} | {len(misleading)}{seeds} | {np.mean(shares):.0%} |")
        signals, all_trusted = signals + len(shares), all_trusted + trusted
        all_misleading += len(misleading)
    print(f"\n{signals} signals: {all_misleading} of {all_trusted} trusted bursts are misleading")


if __name__ == "__main__":
    main(*sys.argv[1:])
