"""Each second-order method on real recordings, against the channel that their known cells give.

The methods get whole blocks with no offset, cut five samples before the strongest path. Each cell
of the Markdown table is the median error on the data carriers in dB, after the best matrix, and how
many of the estimates were called reliable. The best delay is taken out too, because a transmitter
may shift its bodies cyclically, and no covariance shows that.
"""

import argparse
import json
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import blindofdm as bo
from blindofdm import recordings
from blindofdm.arrays import Array
from blindofdm.simulation.scoring import align_response
from blindofdm.waveform.framing import block_spectra, frequency_response, shift_frequency

METHODS = ("covariance-ml", "cp-repetition", "cp-block-matrix", "grouping", "semi-blind")
LEAD, PILOT_STEP = 5, 6  # samples before the strongest path; carriers between semi-blind's pilots

# A name, the samples from the first block on, the waveform, and its (blocks, K, data) symbols.
Capture = tuple[str, Array, bo.Waveform, Array]


def known_channel(samples: Array, waveform: bo.Waveform, sent: Array) -> tuple[Array, float]:
    """Return the least-squares (data carriers, J, K) response, and the share that it leaves."""
    spectra = block_spectra(samples, waveform)[..., waveform.data_positions].transpose(2, 0, 1)
    sent = sent.transpose(2, 0, 1)
    for _ in range(5):  # each round also takes out every block's common phase
        response = np.linalg.pinv(sent) @ spectra
        phases = np.angle(np.sum(spectra * (sent @ response).conj(), axis=(0, 2)))
        spectra = spectra * np.exp(-1j * phases)[:, None]
    left = np.sum(np.abs(spectra - sent @ response) ** 2) / np.sum(np.abs(spectra) ** 2)
    return response.transpose(0, 2, 1), float(left)


def cut(samples: Array, first: int, waveform: bo.Waveform, sent: Array) -> Array:
    """Return the known blocks, which begin near `first`, with the strongest path at `LEAD`."""
    length, size = len(sent) * waveform.block_length, waveform.fft_size
    samples = np.pad(samples, ((0, 0), (0, size)))
    response = known_channel(samples[:, first : first + length], waveform, sent)[0]
    bins = np.zeros((size, response[0].size), complex)
    bins[waveform.used_carriers[waveform.data_positions]] = response.reshape(len(response), -1)
    peak = int(np.sum(np.abs(np.fft.ifft(bins, axis=0)) ** 2, axis=1).argmax())
    first += (peak + size // 2) % size - size // 2 - LEAD
    return samples[:, first : first + length]


def wifi(folder: Path) -> Iterator[Capture]:
    for path in sorted(folder.glob("*.json")):
        truth, sent = (
            json.loads(path.read_text()),
            np.load(path.with_suffix(".symbols.npy"))[:, None],
        )
        waveform = bo.Waveform.preset(truth["waveform"])
        samples = recordings.read(path.with_suffix(".cs16")).samples
        samples = shift_frequency(samples, -truth["cfo"], waveform.fft_size)
        span = "12 to 15" if len(sent) < 20 else "24" if len(sent) < 40 else "44 to 47"
        yield (
            f"Wi-Fi, {span} blocks",
            cut(samples, truth["first_block"], waveform, sent),
            waveform,
            sent,
        )


def iris(folder: Path) -> Iterator[Capture]:
    for path in sorted(folder.glob("iris_*.json")):
        facts = json.loads(path.read_text())
        samples = recordings.read(folder / facts["file"], variable=facts["options"][1]).samples
        with np.load(folder / facts["known"]) as stored:
            cells = np.stack(list(stored.values()), axis=1)
        waveform = bo.Waveform.preset("wifi-a", transmitters=cells.shape[1])
        sent, period = cells[..., cells.any(axis=(0, 1))], waveform.block_length
        burst = next(iter(bo.demodulate_bursts(samples)))
        samples = shift_frequency(samples, -burst.cfo, waveform.fft_size)
        length = len(sent) * period
        starts = range(burst.first_sample, samples.shape[1] - length + 1, period)
        left = [known_channel(samples[:, at : at + length], waveform, sent)[1] for at in starts]
        name = f"Iris, {cells.shape[1]}×{len(samples)}, {len(sent)} blocks"
        yield name, cut(samples, starts[np.argmin(left)], waveform, sent), waveform, sent


def score(method: str, capture: Capture) -> tuple[float, bool] | None:
    _, samples, waveform, sent = capture
    carriers = waveform.used_carriers[waveform.data_positions][::PILOT_STEP]
    pilots = bo.Pilots(sent[:2, :, ::PILOT_STEP], carriers) if method == "semi-blind" else None
    try:
        found = bo.estimate_channel(samples, waveform, method, pilots=pilots)
    except bo.InputError:
        return None
    true = known_channel(samples, waveform, sent)[0]
    on_data = waveform.replace(
        carriers=waveform.used_carriers[waveform.data_positions], pilot_carriers=()
    )
    return align_response(frequency_response(found.taps, on_data), true, on_data)[1], found.reliable


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wifi", type=Path, help="with NAME.cs16, NAME.json and NAME.symbols.npy")
    parser.add_argument("iris", type=Path, help="with iris_NAME.json and the files that it names")
    options, groups = parser.parse_args(), defaultdict(list)
    for capture in *wifi(options.wifi), *iris(options.iris):
        groups[capture[0]].append(capture)
    print(f"| Recordings | Count | SNR | {' | '.join(f'`{name}`' for name in METHODS)} |")
    print("|---|" + "--:|" * (2 + len(METHODS)))
    for name, captures in sorted(groups.items(), key=lambda group: group[0]):
        snr_db = -10 * np.log10(np.median([known_channel(*one[1:])[1] for one in captures]))
        cells = []
        for method in METHODS:
            errors, reliable = np.reshape(
                [found for one in captures if (found := score(method, one))], (-1, 2)
            ).T
            cells.append(f"{np.median(errors):.1f} ({reliable.sum():.0f})" if len(errors) else "–")
        print(f"| {name} | {len(captures)} | {snr_db:.0f} dB | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
