"""`blindofdm cfo`: the carrier offset of a recording, by a chosen method."""

import argparse

from ..slow import progress
from ..sync.cfo import METHODS, measure_cfo
from ..sync.cfo.estimator import expected_seconds
from .block_options import add_block_options, read_blocks
from .options import add_settings_option, waveform_from
from .output import report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_block_options(parser, METHODS)
    add_settings_option(parser, "--method-option", "an option of the method; may be repeated")


def run(arguments: argparse.Namespace) -> int:
    waveform = waveform_from(arguments)
    recording, start = read_blocks(arguments, waveform)
    samples, rate = recording.samples, recording.sample_rate
    method = METHODS.key(arguments.method)
    with progress(method, expected_seconds(method, waveform)):
        options = {"window": arguments.window, "forgetting": arguments.forgetting}
        found = measure_cfo(samples, waveform, method, **options | dict(arguments.method_option))
    hertz = found.offset * rate / waveform.fft_size if rate else None
    facts = {
        "cfo": found.offset,
        "standard_error": found.error,
        "cfo_hz": hertz,
        "method": found.method,
        "first_block": start,
        "blocks": samples.shape[1] // waveform.block_length,
    }
    in_hertz = "" if hertz is None else f" ({hertz:+.1f} Hz)"
    rows = {
        "offset": f"{found.offset:+.6f} carrier spacings{in_hertz}",
        "standard error": f"{found.error:.2g}",
        "method": found.method,
        "blocks": f"{facts['blocks']}, from sample {start}",
    }
    report(arguments, facts, rows)
    return 0
