"""Write docs/api.md from the docstrings: `.venv/bin/python docs/make_api.py`."""

import ast
import importlib
import inspect
import pkgutil
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

PAGE = Path(__file__).with_name("api.md")
# A name is described under the first of these whose `__all__` has it.
PACKAGES = (
    "blindofdm",
    "blindofdm.waveform",
    "blindofdm.estimation",
    "blindofdm.sync.cfo",
    "blindofdm.equalisation",
    "blindofdm.covariance",
    "blindofdm.station",
    "blindofdm.simulation",
    "blindofdm.recordings",
    "blindofdm.radios",
    "blindofdm.analysis",
    "blindofdm.bursts",
    "blindofdm.standards",
    "blindofdm.experiments",
    "gnuradio.blindofdm",
)
# Public names of modules that have no `__all__`.
SINGLE_NAMES = {
    "blindofdm.waveform.framing": (
        "random_symbols",
        "modulate",
        "shift_frequency",
        "frequency_response",
        "unprecode",
    ),
    "blindofdm.waveform.files": ("load_waveform", "save_waveform"),
    "blindofdm.estimation.papers.grouping_published": (
        "group_subspace",
        "GroupSubspace",
        "perturbation_bound",
    ),
    "gnuradio.blindofdm.radios": (
        "pluto_source",
        "pluto_sink",
        "require_radio",
        "stop_when_complete",
        "radio_drain",
    ),
}
_CALLED_BY_GNU_RADIO = {"work", "general_work", "forecast", "start", "stop", "to_basic_block"}


def public_names() -> Iterator[tuple[ModuleType, str]]:
    for path in (*PACKAGES, *SINGLE_NAMES):
        module = importlib.import_module(path)
        yield from ((module, name) for name in SINGLE_NAMES.get(path) or module.__all__)


def estimator_modules() -> Iterator[ModuleType]:
    for path in "blindofdm.estimation", "blindofdm.sync.cfo":
        for found in pkgutil.walk_packages(importlib.import_module(path).__path__, f"{path}."):
            module = importlib.import_module(found.name)
            if hasattr(module, "METHOD"):
                yield module


def definition(thing: Any) -> Any:
    """Return the syntax tree of a class or function. Its text is the same under every Python."""
    return ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]


def _call(name: str, function: ast.FunctionDef) -> str:
    arguments = function.args
    arguments.args = [one for one in arguments.args if one.arg not in ("self", "cls")]
    for one in ast.walk(arguments):
        if isinstance(one, ast.arg):
            one.annotation = None
    result = ast.unparse(function.returns).strip("'") if function.returns else "None"
    return f"{name}({ast.unparse(arguments)})" + ("" if result == "None" else f" -> {result}")


def _field(node: ast.AnnAssign) -> str:
    """Return a dataclass's field as a parameter, with the default that its `field(...)` gives."""
    name, default = ast.unparse(node.target), node.value
    if isinstance(default, ast.Call) and ast.unparse(default.func).split(".")[-1] == "field":
        given = {one.arg: one.value for one in default.keywords}
        default = given.get("default")
        if factory := given.get("default_factory"):
            default = factory.body if isinstance(factory, ast.Lambda) else ast.Call(factory, [], [])
    return f"{name}={ast.unparse(default)}" if default else name


def _class(name: str, thing: type) -> Iterator[str]:
    owners = [base for base in thing.__mro__ if "blindofdm" in base.__module__]
    nodes = [node for base in owners for node in definition(base).body]
    functions: dict[str, ast.FunctionDef] = {}
    texts: dict[str, str] = {}
    for node in nodes:
        if isinstance(node, ast.FunctionDef):
            functions.setdefault(node.name, node)
            # An override without a docstring has its base's.
            texts[node.name] = texts.get(node.name) or ast.get_docstring(node) or ""
    fields = [
        _field(node)
        for node in nodes
        if isinstance(node, ast.AnnAssign) and not ast.unparse(node.target).startswith("_")
    ]
    maker = functions.get("__init__")
    yield _code(_call(name, maker) if maker else f"{name}({', '.join(fields)})")
    yield inspect.getdoc(thing) or ""
    hidden = _CALLED_BY_GNU_RADIO if thing.__module__.startswith("gnuradio") else ()
    lines = []
    for member, node in functions.items():
        if not member.startswith("_") and member not in hidden:
            is_value = any("property" in ast.unparse(one) for one in node.decorator_list)
            text = " ".join(texts[member].split())
            lines.append(f"- `{member if is_value else _call(member, node)}`{text and ': '}{text}")
    yield "\n".join(lines)


def _code(text: str) -> str:
    return "\n".join(textwrap.wrap(text, 100, initial_indent="    ", subsequent_indent=" " * 8))


def _entry(name: str, thing: Any) -> Iterator[str]:
    yield f"### `{name}`"
    if inspect.isclass(thing):
        yield from _class(name, thing)
    elif callable(thing):
        yield _code(_call(name, definition(thing)))
        yield inspect.getdoc(thing) or ""
    elif name == "METHODS":
        yield "The [estimators](#estimators) by name."
    elif isinstance(thing, Mapping | tuple):
        yield f"Holds {', '.join(f'`{key}`' for key in thing)}."
    else:
        yield f"`{thing!r}`"


def page() -> str:
    sections: dict[ModuleType, list[str]] = {}
    seen = set()
    for module, name in public_names():
        if (key := (name, id(getattr(module, name)))) not in seen:
            seen.add(key)
            sections.setdefault(module, []).extend(_entry(name, getattr(module, name)))
    links = [f"- [`{m.__name__}`](#{m.__name__.replace('.', '')})" for m in sections]
    parts = [
        "# API reference",
        "`.venv/bin/python docs/make_api.py` makes this page from the docstrings. "
        "[Methods](methods.md#terms) defines the letters N, P, D, L, K and J.",
        "\n".join([*links, "- [Estimators](#estimators)"]),
    ]
    for module, entries in sections.items():
        parts += [f"## `{module.__name__}`", (module.__doc__ or "").partition("\n\n")[0], *entries]
    parts.append("## Estimators")
    for module in estimator_modules():
        kind = "Offset" if ".cfo." in module.__name__ else "Channel"
        parts += [f"### {kind}: `{module.METHOD.name}`", inspect.getdoc(module) or ""]
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
