"""Rates and frequencies as people type them: 2e6, 2M, 2.4GHz, 20 MS/s."""

import math
import re
from contextlib import suppress

from .errors import InputError

# Letter case is free, so "m" is mega: no radio is set in millihertz.
_EXPONENTS = {"": 0, "k": 3, "m": 6, "g": 9}
_QUANTITY = re.compile(
    r"(?P<digits>[+-]?(?:\d+(?:_\d+)*\.?\d*|\.\d+))(?:e(?P<exponent>[+-]?\d{1,4}))?"
    r"\s*(?P<prefix>[kmg]?)(?:hz|sps|sa?/s|s)?"
)


def parse_quantity(text: str | float) -> float:
    """Return a rate or frequency in hertz."""
    match = _QUANTITY.fullmatch(str(text).strip().lower())
    if match:
        # Scaling in the exponent keeps 1.92M exact, which a multiplication would not.
        exponent = int(match["exponent"] or 0) + _EXPONENTS[match["prefix"]]
        value = float(f"{match['digits']}e{exponent}")
        if math.isfinite(value):
            return value
    raise InputError(f"{text!r} is not a rate or frequency; write it like 2e6, 2M or 2.4GHz")


def parse_seconds(text: str) -> float:
    """Return a time such as 300ns, 1.5us or 3e-7, in seconds."""
    if match := re.fullmatch(r"([\d.]+(?:e[+-]?\d+)?)\s*([nuµμm]?)s?", text.strip().lower()):
        with suppress(ValueError):
            return float(match[1]) / {"n": 1e9, "m": 1e3, "": 1}.get(match[2], 1e6)
    raise InputError(f"{text!r} is not a time; write it like 300ns, 1us or 3e-7")


def format_quantity(value: float, unit: str = "Hz") -> str:
    """Return `value` with the prefix that suits it, such as "312.5 kHz"."""
    for prefix in "GMk":
        scale = 10 ** _EXPONENTS[prefix.lower()]
        if abs(value) >= scale:
            return f"{value / scale:.6g} {prefix}{unit}"
    return f"{value:.6g} {unit}"
