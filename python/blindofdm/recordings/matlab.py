"""The numeric arrays of a MATLAB file, from version 4 to 7.3, under MATLAB's own names."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from typing import IO, Any

import numpy as np

from ..errors import InputError

_COMPLEX_FIELDS = ("real", "imag")


def matlab_arrays(file: IO[bytes], stack: ExitStack) -> dict[str, Any]:
    """Return arrays with names such as `rx`, `trial.rx`, `trials(2).rx` and `captures{2}`."""
    from scipy.io import loadmat

    # Version 7.3 is HDF5 behind a header of 512 bytes, which Octave leaves out.
    start = file.read(516)
    file.seek(0)
    tree = _open_hdf5(file, stack) if b"\x89HDF" in (start[:4], start[512:]) else loadmat(file)
    variables = (key for key in tree if not key.startswith(("__", "#")))
    return dict(found for key in variables for found in _numeric(key, tree[key]))


def _open_hdf5(file: IO[bytes], stack: ExitStack) -> Any:
    try:
        import h5py
    except ImportError:
        raise InputError("a MATLAB 7.3 file needs the Python package h5py") from None
    return stack.enter_context(h5py.File(file, "r"))


def _numeric(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    # Version 7.3 stores text, truth values and the shape of an empty array as integers.
    marks = getattr(value, "attrs", {})
    if marks.get("MATLAB_class") in (b"char", b"logical") or "MATLAB_empty" in marks:
        return
    is_array = isinstance(value, np.ndarray) or hasattr(value, "attrs")
    if (structures := _structures(value)) is not None:
        for number, fields in enumerate(structures, 1):
            element = f"{name}({number})" if len(structures) > 1 else name
            for key, field in fields.items():
                yield from _numeric(f"{element}.{key}", field)
    elif is_array and value.dtype.kind == "O":
        for number, cell in enumerate(_elements(value), 1):
            yield from _numeric(f"{name}{{{number}}}", cell)
    elif is_array and (value.dtype.kind in "iufc" or value.dtype.names == _COMPLEX_FIELDS):
        yield name, value


def _structures(value: Any) -> list[Mapping[str, Any]] | None:
    """Return the fields of each element of a structure array, or None for anything else."""
    if type(value) is np.ndarray and value.dtype.names:
        return [dict(zip(value.dtype.names, element)) for element in value.ravel("F")]
    if not isinstance(value, Mapping):
        return None
    # Version 7.3 gives each field of several elements as references, with no class of its own.
    if value and all(_is_column(field) for field in value.values()):
        return [dict(zip(value, row)) for row in zip(*map(_elements, value.values()))]
    return [value]


def _is_column(field: Any) -> bool:
    is_dataset = not isinstance(field, Mapping)
    return is_dataset and field.dtype.kind == "O" and "MATLAB_class" not in field.attrs


def _elements(value: Any) -> list[Any]:
    """Return the objects of an array in MATLAB's order, which HDF5's reversed axes have already."""
    if isinstance(value, np.ndarray):
        return list(value.ravel("F"))
    references = np.ravel(value[()])
    return [value.file[one] for one in references if not isinstance(one, bytes | str)]
