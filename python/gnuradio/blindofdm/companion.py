"""What the block definitions call while a flowgraph is edited in GNU Radio Companion.

Companion can only say that an assertion failed, and it deletes the wires of ports that it cannot
count. So these functions look up the block or port that is asking, among their callers.
"""

import inspect
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from functools import partial
from types import SimpleNamespace
from typing import Any

from blindofdm import BlindOfdmError, InputError, Link
from blindofdm.arrays import MAX_ANTENNAS
from blindofdm.checks import real_number

from ._output_file import check_name
from ._radio_checks import Radio, check_radio, pluto_settings
from ._radio_drain import checked_buffer
from ._refusal import named_link
from ._stage_block import StageBlock
from ._waveform import as_link
from .outcome import Outcome

_FORMS: dict[str, tuple[Any, str]] = {
    **dict.fromkeys(
        ["faults", "options", "method_options", "cfo_options"], (dict | None, "a dictionary")
    ),
    "radio": (Radio, "the ID of a Radio Address block"),
    "outcome": (type(Outcome), "the ID of an Exit Status block"),
}


class _Accepted(Exception):
    """Ends a block's construction once its settings have passed."""


class _Rehearsal(StageBlock):
    def __init__(self, make_stage: Callable[[], Any], *_: Any, **__: Any) -> None:
        make_stage()
        raise _Accepted


class _Faulty:
    def __repr__(self) -> str:
        return "one that has an error"


class _Named:
    """Stands for a variable's `value`, and reads as its ID."""

    def __init__(self, name: str, value: Any) -> None:
        self._name, self.value = name, value

    def __getattr__(self, attribute: str) -> Any:
        return getattr(vars(self).get("value"), attribute)

    def __str__(self) -> str:
        return self._name


class _NamedLink(Link):
    """Expressions on a canvas need a real `Link`."""

    name = "link"

    def __str__(self) -> str:
        return self.name


def _caller(variable: str, kind: str) -> Any:
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if getattr(type(found := frame.f_locals.get(variable)), kind, None) is True:
            return found
    return None


def _rehearsing(module: Any) -> SimpleNamespace:
    """Return the module with blocks that check their settings, and take no buffers."""
    names = dict(vars(module))
    for name, thing in names.items():
        if isinstance(thing, type) and StageBlock in thing.__mro__[1:]:
            names[name] = type(name, (thing, _Rehearsal), {"_reads_file": False})
    return SimpleNamespace(**names)


def _rehearse(block: Any) -> None:
    """Run the line that the script will run, but touch no file and no radio."""
    package = _rehearsing(sys.modules[__package__])
    package.packet_file_sink = partial(_check_sink, block)
    package.require_link = named_link
    if radios := vars(package).get("radios"):
        package.radios = _rehearsing(radios)
        package.radios.require_radio = check_radio
        package.radios.pluto_source = partial(_check_pluto, False)
        package.radios.pluto_sink = partial(_check_pluto, True)
        package.radios.PlutoSetup = lambda _, *settings: pluto_settings(*settings)
        package.radios.tune_soapy = _check_soapy
    render = block.templates.render
    code = render("var_make") if block.is_variable else f"self.{block.name} = {render('make')}"
    names = {**block.parent_flowgraph.namespace, "blindofdm": package, "self": SimpleNamespace()}
    names["soapy"] = SimpleNamespace(source=lambda *_: None)
    with suppress(_Accepted):
        exec(code, names)


def _check_sink(block: Any, waveform: Any, path: str) -> None:
    as_link(waveform)
    # A parameter of the flowgraph may be empty until the script is run.
    if block.params["path"].get_value() not in block.parent_flowgraph.namespace:
        check_name(path)


def _check_pluto(
    sending: bool,
    flowgraph: Any,
    uri: str,
    frequency: float,
    sample_rate: float,
    gain: float,
    buffer_size: int,
    drain: bool = True,
    full_range: bool = False,
) -> None:
    check_radio("pluto", uri, frequency)
    gains = (gain, None) if sending else (None, gain)
    # The frequency may be 0 until the script is run. Any other serves to check the rest.
    pluto_settings(Radio(uri, round(frequency) or 10**9), sample_rate, *gains)
    checked_buffer(buffer_size)


def _check_soapy(source: None, radio: Radio, sample_rate: float, gain: float, antenna: str) -> None:
    real_number("sample_rate", sample_rate, 1, 1e12)
    real_number("gain", gain, -200, 200)


def _check_forms(block: Any) -> None:
    """Refuse what would break the script's line before any block could."""
    for key, param in block.params.items():
        kind, words = _FORMS.get(key, (object, ""))
        if param.dtype == "raw" and param.hide != "all" and not param.get_value().strip():
            raise InputError(f"{key} needs a value")
        value = param.get_evaluated()
        if not isinstance(value.value if isinstance(value, _Named) else value, kind):
            shown = str(value) if isinstance(value, _Named | _NamedLink) else repr(value)
            raise InputError(f"{key} must be {words}, not {shown}")


def _sentence(block: Any, error: Exception) -> str:
    """Return the error with the parameter's label in place of its name."""
    text = str(error)
    if (first := re.match(r"\w+(?= must| needs)", text)) and first[0] in block.params:
        text = block.params[first[0]].name + text[first.end() :]
    if not isinstance(error, BlindOfdmError):
        text = f"a parameter has the wrong form: {text}"
    return f"{text[:1].upper()}{text[1:]}{'' if text.endswith(('.', '?')) else '.'}"


def check() -> bool:
    """As an assertion, give the block the error that its settings would raise at run time."""
    block = _caller("self", "is_block")
    # Companion has its own words for a value that is no expression, or is of another type.
    if block is not None and all(param.is_valid() for param in block.params.values()):
        try:
            _check_forms(block)
            _rehearse(block)
        except Exception as error:
            block.add_error_message(_sentence(block, error))
    return True


def link(base: Any, fec: str, packet_size: Any, **options: Any) -> Any:
    """Return the waveform variable's value. Its own block shows what is wrong with it."""
    for size in packet_size, None:
        with suppress(Exception):
            return as_link(base, fec, size, **options)
    return _Faulty()


def named(name: str, value: Any) -> Any:
    """Return a variable's value such that other blocks show its ID, and not a clipped `repr`."""
    if not isinstance(value, Link):
        return _Named(name, value)
    shown = _NamedLink(**{field.name: getattr(value, field.name) for field in fields(value)})
    shown.name = name
    return shown


def ports(count: Any) -> int:
    """Return `count`, or the number of ports that there are while it is no number of ports."""
    if isinstance(count, int) and 1 <= count <= MAX_ANTENNAS:
        return count
    port = _caller("instance", "is_port")
    return 1 + len(port.clones) if port else 1


def transmitters(waveform: Any) -> int:
    """Return a port for each of the waveform's transmitters."""
    with suppress(InputError):  # None stands for a name that is unknown
        return as_link("" if waveform is None else waveform).waveform.transmitters
    return ports(None)


def carriers(waveform: Any) -> int:
    """Return the length of a vector of the waveform's used carriers."""
    with suppress(InputError):
        return len(as_link(waveform).waveform.used_carriers)
    return 1
