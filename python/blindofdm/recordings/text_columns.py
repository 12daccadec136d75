"""Which columns of a table are the samples, and what its time column says of their rate."""

import re

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .labels import quadrature_pairs

_TIME = re.compile(r"(?:t|time)?[\s_]*[(\[/]?\s*(?:([mnuµμ]?)s(?:ec(?:ond)?s?)?)?[)\]]?", re.I)
_UNITS = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}
_COUNTING = re.compile(r"(t|time\w*|n|k|idx|index|sample|row)(\W.*)?", re.IGNORECASE)
_POLAR = re.compile(r"(?<!in)(?<!in[-_ ])phase|angle|\barg", re.IGNORECASE)
# Noise rises through this many rows once in 40,320 files.
_RISING_ROWS = 8
_EVEN = 0.01  # of a step, by which rounded times may stray


def is_counting(name: str, values: Array) -> bool:
    """Tell whether a column is a time or an index."""
    if values.imag.any() or np.any(np.diff(values.real) < 0):
        return False
    rises = len(values) >= _RISING_ROWS and np.all(np.diff(values.real) > 0)
    return bool(rises or _COUNTING.fullmatch(name))


def rate_from_times(name: str, times: Array) -> float | None:
    """Return None unless the column is named as a time, and its steps are even."""
    match = _TIME.fullmatch(name.strip())
    if not name or not match or len(times) < 2 or not 0 < times[-1] - times[0] < np.inf:
        return None
    step = (times[-1] - times[0]) / (len(times) - 1)
    # With no unit, whole steps count samples and not seconds.
    if not np.all(np.abs(np.diff(times) - step) <= _EVEN * step) or (
        match[1] is None and step >= 1
    ):
        return None
    return float(f"{1 / (step * _UNITS[(match[1] or '').lower()]):.7g}")


def choose_columns(names: list[str], columns: dict[int, Array], variable: str | None) -> list[int]:
    """Return the places of the samples among the numeric `columns`. A name may be empty."""
    listed = ", ".join(names[place] or str(place + 1) for place in columns)
    advice = f"give --variable with I and Q, such as 1,2 or their names, out of {listed}"
    if variable is not None:
        known = {str(place + 1): place for place in columns}
        known |= {names[place].lower(): place for place in columns if names[place]}
        whole = variable.strip().lower()
        asked = [whole] if whole in known else [part.strip() for part in whole.split(",")]
        if unknown := [part for part in asked if part not in known]:
            raise InputError(f"it has no column {unknown[0]!r} of numbers; {advice}")
        return [known[part] for part in asked]
    named = [names[place] for place in columns if names[place]]
    if pairs := quadrature_pairs(named):
        if len(set(named)) < len(named):
            raise InputError(f"two columns have the same name; {advice}")
        return [names.index(name) for pair in pairs for name in pair]
    rest = [place for place, values in columns.items() if not is_counting(names[place], values)]
    rest = rest or list(columns)
    if any(_POLAR.search(names[place]) for place in rest):
        raise InputError(f"a column holds a phase, and not I or Q; {advice}")
    are_complex = {bool(np.iscomplexobj(columns[place])) for place in rest}
    if are_complex == {True} or (are_complex == {False} and len(rest) <= 2):
        return rest
    if are_complex == {False} and len(rest) % 2 == 0 and not named:
        return rest
    raise InputError(f"it is not clear which columns are the samples; {advice}")
