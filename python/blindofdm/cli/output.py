"""How commands print their results."""

import argparse
import json
import math
import sys
from collections.abc import Mapping
from typing import Any, TextIO


def _plain(value: Any) -> Any:
    """Return `value` in types that strict JSON has: complex is [re, im], not finite is null."""
    if hasattr(value, "tolist"):  # NumPy is not imported, since `doctor` must run without it
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def print_json(facts: Mapping[str, Any], stream: TextIO | None = None) -> None:
    print(json.dumps(_plain(facts)), file=stream or sys.stdout)


def report(
    arguments: argparse.Namespace,
    facts: Mapping[str, Any],
    rows: Mapping[str, str],
    stream: TextIO | None = None,
) -> None:
    """Print `facts` under `--json`, and otherwise `rows` as an aligned table."""
    if arguments.json:
        print_json(facts, stream)
        return
    width = max(map(len, rows), default=0)
    for label, text in rows.items():
        print(f"{label:<{width}}  {text}", file=stream or sys.stdout)
