"""Methods by name: the package's own, registered ones, entry points, and functions in files."""

import inspect
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from .errors import InputError

Entry = TypeVar("Entry")

ANY_OPTION = "**"  # stands among the options of a function that takes any keyword
_IN_FILE = re.compile(r"(.+\.py):(\w+)")


class Source(NamedTuple):
    """A function by the text of its file, which can travel to a worker that lacks the file."""

    path: str
    text: bytes
    function: str


def _read(path: str, function: str) -> Source:
    try:
        return Source(path, Path(path).expanduser().read_bytes(), function)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


@lru_cache(maxsize=32)
def _run_file(path: str, text: bytes) -> dict[str, Any]:
    names = {"__name__": Path(path).stem, "__file__": path}
    try:
        exec(compile(text, path, "exec"), names)
    except Exception as error:
        raise InputError(f"{path} does not load: {error!r}") from error
    return names


def _function_in(source: Source) -> Any:
    names = _run_file(source.path, source.text)
    if source.function not in names:
        raise InputError(f"{source.path} has no function {source.function}")
    return names[source.function]


class UserFunction:
    """A function of the `given` arguments and then of its own options."""

    def __init__(self, name: str, function: Callable[..., Any], *given: str) -> None:
        self.name, self.function, self._given = name, function, given
        try:
            self._signature = inspect.signature(function)
            self._signature.bind_partial(*given)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a function of ({', '.join(given)})") from None
        self.parameters = dict(list(self._signature.parameters.items())[len(given) :])
        self.summary = (inspect.getdoc(function) or "a registered method").splitlines()[0]

    @property
    def options(self) -> tuple[str, ...]:
        listed = self.parameters.values()
        return tuple(ANY_OPTION if one.kind is one.VAR_KEYWORD else one.name for one in listed)

    def check(self, options: Mapping[str, Any]) -> None:
        """Refuse options that it does not take, or the lack of one that it needs."""
        try:
            self._signature.bind(*self._given, **options)
        except TypeError as error:
            takes = ", ".join(self.parameters) or "no option"
            raise InputError(f"{self.name} takes {takes}: {error}") from None


class Registry(Mapping[str, Entry]):
    """Holds one `kind` of method. `wrap(name, function, **keywords)` makes a user's entry.

    The entry points of `group` are loaded only when a name is missing or all are listed, as that
    takes time.
    """

    def __init__(
        self, kind: str, built_in: Mapping[str, Entry], wrap: Callable[..., Entry], group: str
    ) -> None:
        self.kind, self.built_in, self._wrap, self._group = kind, built_in, wrap, group
        self.known = dict(built_in)
        self._origins: dict[str, tuple[Any, dict[str, Any]]] = {}
        self._broken: dict[str, str] | None = None

    def _add(self, name: str, origin: Any, keywords: dict[str, Any]) -> None:
        function = _function_in(origin) if isinstance(origin, Source) else origin
        self.known[name] = self._wrap(name, function, **keywords)
        self._origins[name] = origin, keywords

    def register(self, name: str, function: Callable[..., Any], **keywords: Any) -> None:
        spelled = str(name).strip().lower()
        if not re.fullmatch(r"[a-z0-9][a-z0-9_.-]*", spelled):
            raise InputError(f"a method's name must be letters, digits, - _ and ., not {name!r}")
        if spelled in self.built_in:
            raise InputError(f"{spelled} is one of the package's own methods; choose another name")
        self._add(spelled, function, keywords)

    def _discover(self) -> dict[str, str]:
        """Load the entry points once, and return why each of the broken ones failed."""
        if self._broken is None:
            self._broken = {}
            for entry in metadata.entry_points(group=self._group):
                try:
                    function = entry.load()
                    # Its module may have registered it while loading, with guards of its choice.
                    if entry.name.lower() not in self.known:
                        self.register(entry.name, function)
                except Exception as error:  # one package's fault must not stop the other methods
                    self._broken[entry.name.lower()] = f"{entry.value} does not load: {error!r}"
        return self._broken

    def key(self, name: str) -> str:
        """Return what `name` spells in any letter case, or refuse it. FILE.py:FUNCTION loads."""
        if in_file := _IN_FILE.fullmatch(name := str(name).strip()):
            if name not in self.known:
                self._add(name, _read(*in_file.groups()), {})
            return name
        if (spelled := name.lower()) in self:
            return spelled
        if cause := self._discover().get(spelled):
            raise InputError(f"the {self.kind} {spelled} is installed, but {cause}")
        raise InputError(
            f"{self.kind} must be one of {', '.join(self)}, or FILE.py:FUNCTION, not {name!r}"
        )

    def named(self, name: str) -> Entry:
        """Return the entry of that `key`."""
        return self[self.key(name)]

    def origins(self, names: Iterable[str]) -> dict[str, Any]:
        """Return what another process must `adopt` to know these names. Files are read anew."""
        keys = [key for key in map(self.key, names) if key not in self.built_in]
        for key in keys:
            if isinstance(source := self._origins[key][0], Source):
                self._add(key, _read(source.path, source.function), {})
        return {key: self._origins[key] for key in keys}

    def adopt(self, origins: Mapping[str, Any]) -> None:
        for name, origin in origins.items():
            if name not in self.known or self._origins[name] != origin:
                self._add(name, *origin)

    def __getitem__(self, name: str) -> Entry:
        if name not in self.known:
            self._discover()
        return self.known[name]

    def __iter__(self) -> Iterator[str]:
        self._discover()
        return iter(list(self.known))

    def __len__(self) -> int:
        self._discover()
        return len(self.known)
