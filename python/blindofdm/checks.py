"""The range check for settings that are real numbers."""

from numbers import Real

from .errors import InputError


def real_number(name: str, value: object, least: float, most: float) -> float:
    """Return `value` as a float, or refuse it with the range that `name` allows."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    if not least <= float(value) <= most:
        raise InputError(f"{name} must be from {least:g} to {most:g}, not {float(value):g}")
    return float(value)
