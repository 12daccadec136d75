"""`blindofdm demod`: a recording to symbols."""

import argparse
import sys
import warnings
from contextlib import ExitStack
from typing import IO

import numpy as np

from ..arrays import Array
from ..demodulation.recording import Demodulation, demodulate
from ..dsp.tuning import Tuner, Tuning
from ..recordings import atomic_output, is_standard_output, refuse_overwrite
from ..waveform import Waveform
from .options import (
    add_recording_options,
    add_waveform_options,
    open_recording,
    plot_format,
    waveform_file,
    waveform_from,
)
from .output import report, save_figure
from .parts import add_part_options, part_of
from .tuning_options import add_tuning_options, tuning_from

_PLOTTED_SYMBOLS = 20_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", metavar="RECORDING", help="a file, or - for standard input")
    add_waveform_options(parser)
    parser.add_argument(
        "--symbols", metavar="OUT.npy", help="save the symbols as (blocks, data carriers)"
    )
    parser.add_argument("--plot", metavar="OUT.png", help="draw constellation, channel and error")
    parser.add_argument(
        "--bursts",
        metavar="DIR",
        help="demodulate every burst into this folder; with --waveform auto, nothing need be known",
    )
    parser.add_argument(
        "--annotations", metavar="OUT.sigmf-meta", help="write every burst as a SigMF annotation"
    )
    add_part_options(parser)
    add_tuning_options(parser)
    add_recording_options(parser)


def _plot(result: Demodulation, waveform: Waveform, file: IO[bytes], kind: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(13, 4.2), dpi=110, layout="constrained")
    figure.suptitle(
        f"{len(result.symbols)} blocks of {waveform.modulation.upper()}, "
        f"offset {result.cfo:+.4f} spacings, EVM {result.evm_db:.1f} dB"
    )
    cloud, channel, error = figure.subplots(1, 3)
    shown = result.symbols[:: result.symbols.size // _PLOTTED_SYMBOLS + 1].ravel()
    cloud.plot(shown.real, shown.imag, ".", markersize=2, alpha=0.5)
    cloud.set(title="Symbols", xlabel="I", ylabel="Q", xlim=(-1.6, 1.6), ylim=(-1.6, 1.6), aspect=1)
    magnitudes = np.abs(result.response).reshape(len(result.response), -1)
    channel.plot(waveform.used_carriers, 20 * np.log10(magnitudes / magnitudes.max() + 1e-6), ".-")
    channel.set(title="Channel", xlabel="carrier", ylabel="dB")
    misses = np.abs(result.symbols - waveform.constellation.nearest(result.symbols)) ** 2
    error.plot(waveform.data_carriers, 10 * np.log10(misses.mean(axis=0).T + 1e-12), ".-")
    place = "carrier" if waveform.precoder == "ofdm" else "place in the block"
    error.set(title="Distance to the nearest point", xlabel=place, ylabel="dB")
    for axes in (cloud, channel, error):
        axes.grid(alpha=0.3)
    save_figure(figure, file, kind)


def _samples(arguments: argparse.Namespace, waveform: Waveform) -> tuple[Array, Tuning]:
    with open_recording(arguments) as reader:
        tuning = tuning_from(arguments, reader.sample_rate)
        tuning.check_fits(waveform)
        tuner = Tuner(tuning, reader.antennas)
        parts = list(map(tuner.process, part_of(reader, arguments.start, arguments.max_samples)))
    return np.concatenate([*parts, tuner.flush()], axis=1), tuning


def run(arguments: argparse.Namespace) -> int:
    if arguments.bursts or arguments.annotations or arguments.waveform.strip().lower() == "auto":
        from . import demod_bursts

        return demod_bursts.run(arguments)
    waveform = waveform_from(arguments)
    outputs = [arguments.symbols, arguments.plot]
    refuse_overwrite([arguments.recording, waveform_file(arguments)], outputs)
    picture = plot_format(arguments.plot)
    with ExitStack() as stack:
        symbols, plot = (name and stack.enter_context(atomic_output(name)) for name in outputs)
        samples, tuning = _samples(arguments, waveform)
        result = demodulate(samples, waveform)
        if symbols:
            np.save(symbols, result.symbols)
        if plot:
            _plot(result, waveform, plot, picture)
    if result.doubtful:
        warnings.warn(
            f"the symbols show no {waveform.modulation.upper()} constellation: "
            "the signal is too weak, or --modulation or --waveform is wrong",
            stacklevel=1,
        )
    rate = tuning.link_rate or tuning.sample_rate
    first = arguments.start + round(result.first_block * tuning.ratio)
    cfo_hz = result.cfo * rate / waveform.fft_size if rate else None
    facts = {
        "blocks": len(result.symbols),
        "first_block": first,
        "cfo": result.cfo,
        "cfo_hz": cfo_hz,
        "snr_db": result.snr_db,
        "evm_db": result.evm_db,
        "doubtful": result.doubtful,
    }
    rows = {
        "blocks": f"{len(result.symbols)}, from sample {first}",
        "offset": f"{result.cfo:+.4f} carrier spacings" + (f", {cfo_hz:+.0f} Hz" if rate else ""),
        "SNR": f"{result.snr_db:.1f} dB",
        "EVM": f"{result.evm_db:.1f} dB from the nearest {waveform.modulation.upper()} points",
    }
    report(arguments, facts, rows, sys.stderr if any(map(is_standard_output, outputs)) else None)
    return 0
