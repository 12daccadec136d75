"""`blindofdm demod --bursts`: every burst of a recording, to files and a report."""

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..atomic import made_folder
from ..bursts import CELL_KINDS, Burst, BurstDemodulator
from ..bursts.report import Report
from ..dsp.tuning import Tuner, Tuning
from ..errors import InputError
from ..recordings import atomic_output, is_standard_output, refuse_overwrite
from ..recordings.annotations import Annotations
from .options import open_recording, plot_format, waveform_file, waveform_from
from .output import print_json, save_figure, say
from .parts import part_of
from .tuning_options import tuning_from

_FILE = re.compile(r"burst-\d{5,}\.npz")


def is_auto(arguments: argparse.Namespace) -> bool:
    return bool(arguments.waveform.strip().lower() == "auto")


def _bursts(
    chunks: Iterable[Array], demodulator: BurstDemodulator, tuner: Tuner, page: Report | None
) -> Iterator[Burst]:
    for chunk in chunks:
        if page:
            page.add_samples(chunk)
        yield from demodulator.process(tuner.process(chunk))
    yield from demodulator.process(tuner.flush())
    yield from demodulator.flush()


def _as_recorded(burst: Burst, tuning: Tuning, start: int) -> Burst:
    return replace(
        burst,
        first_sample=start + round(burst.first_sample * tuning.ratio),
        samples=round(burst.samples * tuning.ratio),
        spacing=burst.spacing / tuning.ratio,
        sample_rate=tuning.sample_rate,
    )


def _save(burst: Burst, path: str) -> None:
    names = "grid", "carriers", "cells", "bits", "soft_bits", "sinr", "response"
    arrays = {name: getattr(burst, name) for name in names}
    # In memory first, since a ZIP file that meets a full disk complains again when it is collected.
    packed = io.BytesIO()
    np.savez(packed, **arrays, cell_kinds=np.array(CELL_KINDS))
    with atomic_output(path) as file:
        file.write(packed.getbuffer())


def _annotation(burst: Burst, tuning: Tuning, frequency: float | None) -> dict[str, Any]:
    label = "doubtful" if burst.doubtful else burst.modulation
    mark = {
        "core:sample_start": burst.first_sample,
        "core:sample_count": burst.samples,
        "core:label": f"OFDM, {label}",
        "core:comment": burst.summary,
        "core:generator": "gr-blindofdm",
    }
    if rate := burst.sample_rate:
        low, high = ((frequency or 0) + tuning.tune + edge * rate for edge in burst.edges)
        mark |= {"core:freq_lower_edge": low, "core:freq_upper_edge": high}
    return mark


def _check(arguments: argparse.Namespace) -> None:
    if arguments.symbols:
        raise InputError("--symbols saves one burst of a known waveform; here, use --bursts DIR")
    if arguments.modulation:
        raise InputError("--modulation is for one burst; here it is found for every cell")
    if arguments.annotations and not arguments.annotations.lower().endswith(".sigmf-meta"):
        raise InputError(f"--annotations {arguments.annotations} must end in .sigmf-meta")
    if (
        arguments.bursts
        and os.path.lexists(arguments.bursts)
        and not os.path.isdir(arguments.bursts)
    ):
        raise InputError(f"--bursts {arguments.bursts} must be a folder, and it is a file")


def run(arguments: argparse.Namespace) -> int:
    _check(arguments)
    waveform = None if is_auto(arguments) else waveform_from(arguments)
    inputs = [arguments.recording, waveform_file(arguments) if waveform else None]
    outputs, folder = [arguments.plot, arguments.annotations], arguments.bursts
    older = (
        set(filter(_FILE.fullmatch, os.listdir(folder))) if os.path.isdir(folder or "") else set()
    )
    refuse_overwrite(inputs, [*outputs, *(os.path.join(folder, name) for name in older)])
    picture, marks = plot_format(arguments.plot), []
    listed: list[dict[str, Any]] = []
    stream = sys.stderr if any(map(is_standard_output, outputs)) else sys.stdout
    with ExitStack() as stack:
        if folder:
            stack.enter_context(made_folder(folder))  # first, as the other outputs may lie in it
        plot, notes = (name and stack.enter_context(atomic_output(name)) for name in outputs)
        reader = stack.enter_context(open_recording(arguments))
        tuning = tuning_from(arguments, reader.sample_rate)
        demodulator = BurstDemodulator(waveform, None, reader.antennas)
        if waveform:
            tuning.check_fits(waveform)
        source = arguments.recording, arguments.format, arguments.antennas, reader
        annotations = Annotations(arguments.annotations, *source) if notes else None
        page = Report(reader.sample_rate, arguments.start, tuning.cycles) if plot else None
        chunks = part_of(reader, arguments.start, arguments.max_samples)
        for tuned in _bursts(chunks, demodulator, Tuner(tuning, reader.antennas), page):
            burst = _as_recorded(tuned, tuning, arguments.start)
            name = f"burst-{len(listed):05}.npz" if folder else None
            if name:
                _save(burst, os.path.join(folder, name))
            listed.append({"file": name, **burst.as_dict()})
            marks += [_annotation(burst, tuning, reader.frequency)] if notes else []
            if page:
                page.add_burst(burst)
            if not arguments.json:
                say(burst.summary, stream)
        if plot and page:
            save_figure(page.figure(os.path.basename(arguments.recording)), plot, picture)
        if notes and annotations:
            notes.write(annotations.text(marks))
    if left := older - {burst["file"] for burst in listed}:
        warnings.warn(f"{folder} also holds {len(left)} burst(s) of an earlier run", stacklevel=1)
    understood = sum(not burst["doubtful"] for burst in listed)
    if arguments.json:
        print_json({"bursts": listed, "understood": understood}, stream)
    if not understood:
        cause = "every burst is doubtful" if listed else "no OFDM burst was found"
        say(f"blindofdm: {cause}", sys.stderr)
    return int(not understood)
