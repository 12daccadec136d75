"""Print the table of docs/analyze.md: `python tests/analysis/survey.py [TRIALS] [FIRST_SEED]`."""

import sys

import numpy as np
from signals import OFDM_SIGNALS, OTHER_SIGNALS, other_signal

from blindofdm.analysis import analyze


def marks(case, found):
    """Return True or False for each figure, or None where it is not known or not claimed."""
    size = found.is_ofdm and abs(found.body_length - case.body) < 0.5
    carriers = size and case.carriers is not None and found.carriers == tuple(case.carriers)
    modulation = found.modulation and case.modulation and found.modulation == case.modulation
    return {
        "FFT size": size,
        "guard": size and (found.guard, found.guard_length) == (case.guard, case.guard_length),
        "carriers": None if case.carriers is None else carriers,
        "offset": None if case.carriers is None else size and abs(found.cfo - case.cfo) < 0.1,
        "SNR": None if case.snr_db is None else size and abs(found.snr_db - case.snr_db) < 2,
        "modulation": modulation,
    }


def main(trials=20, first_seed=0):
    seeds = range(first_seed, first_seed + trials)
    for name, make in OFDM_SIGNALS.items():
        cases = (make(np.random.default_rng(seed)) for seed in seeds)
        rows = [marks(case, analyze(case.samples)) for case in cases]
        columns = ([row[key] for row in rows if row[key] is not None] for key in rows[0])
        cells = [f"{sum(column)}/{len(column)}" if column else "" for column in columns]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    for name in OTHER_SIGNALS:
        generators = (np.random.default_rng(seed) for seed in seeds)
        cases = (other_signal(name, rng, int(10 ** rng.uniform(3, 5))) for rng in generators)
        alarms = sum(analyze(case.samples).is_ofdm for case in cases)
        print(f"{name}: {alarms}/{trials} taken for OFDM", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
