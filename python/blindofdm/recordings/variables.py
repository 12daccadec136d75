"""Files of named arrays: MATLAB's .mat and NumPy's .npz."""

import math
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import IO, Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .labels import quadrature_pairs, rate_and_frequency
from .matlab import matlab_arrays
from .npy import array_layout, read_header, read_npy
from .source import CHUNK_SAMPLES, Source, checked_antennas, guarded, refusing_damage, seekable

_MOST_LISTED = 12


def read_npz(name: str, file: IO[bytes], variable: str | None, stack: ExitStack) -> Source:
    shapes, scalars, real = {}, {}, set()
    with refusing_damage("damaged, or not an .npz file"):
        bundle = stack.enter_context(zipfile.ZipFile(seekable(file, stack)))
        for key in (entry[:-4] for entry in bundle.namelist() if entry.endswith(".npy")):
            with bundle.open(f"{key}.npy") as member:
                shape, _, dtype = read_header(member)
                if dtype.kind in "iufc":
                    shapes[key] = shape
                    if math.prod(shape) == 1:
                        scalars[key] = np.frombuffer(member.read(dtype.itemsize), dtype)[0]
                    if dtype.kind != "c":
                        real.add(key)
        chosen = _choose(shapes, real, variable)
        # Seeking back in a compressed member unpacks it again, so rows are read from a copy.
        members = (stack.enter_context(bundle.open(f"{key}.npy")) for key in chosen)
        sources = [read_npy(name, member, stack, copy=True) for member in members]
    return _described(name, _side_by_side(sources), scalars, chosen[0])


def read_mat(name: str, file: IO[bytes], variable: str | None, stack: ExitStack) -> Source:
    file = seekable(file, stack)
    with refusing_damage("damaged, or not a MATLAB file"):
        arrays = matlab_arrays(file, stack)
        shapes = {key: array.shape for key, array in arrays.items()}
        real = {key for key, array in arrays.items() if array.dtype.kind in "iuf"}
        chosen = _choose(shapes, real, variable)
        scalars = {key: np.ravel(one)[0] for key, one in arrays.items() if one.size == 1}
    sources = []
    for key in chosen:
        channels, length, time_axis = array_layout(shapes[key])
        chunks = _slices(arrays[key], channels, length, time_axis)
        sources.append(Source(chunks, channels, real=key in real))
    return _described(name, _side_by_side(sources), scalars, chosen[0])


def _slices(array: Any, channels: int, length: int, time_axis: int) -> Iterator[Array]:
    step = CHUNK_SAMPLES // channels
    for start in range(0, length, step):
        part = array[(slice(None),) * time_axis + (slice(start, start + step),)]
        if part.dtype.names:
            part = part["real"] + 1j * part["imag"]
        part = part.astype(np.promote_types(part.dtype, np.float32))
        yield np.moveaxis(part, time_axis, -1).reshape(channels, -1)


def _sizes(shape: tuple[int, ...]) -> list[int]:
    """Return what a row and a column of one length have in common."""
    return sorted(size for size in shape if size != 1)


def _choose(
    shapes: Mapping[str, tuple[int, ...]], real: set[str], variable: str | None
) -> list[str]:
    """Return the array to read, or those that are read side by side, as I and Q are."""
    arrays = [key for key, shape in shapes.items() if math.prod(shape) > 1]
    if not arrays:
        raise InputError("it holds no array of numbers")
    named = [variable] if variable in arrays else [*map(str.strip, (variable or "").split(","))]
    if unknown := [key for key in named if key not in arrays]:
        pairs = quadrature_pairs(key for key in arrays if key in real)
        choices = [[i, q] for i, q in pairs if _sizes(shapes[i]) == _sizes(shapes[q])]
        paired = {key for choice in choices for key in choice}
        choices += [[key] for key in arrays if key not in paired]
        if variable is None and len(choices) == 1:
            return choices[0]
        choices.sort(key=lambda keys: -len(keys) * math.prod(shapes[keys[0]]))
        listed = [f"{','.join(keys)} ({_shown(shapes[keys[0]])})" for keys in choices]
        cause = "several arrays" if variable is None else f"no array {unknown[0]!r}"
        raise InputError(
            f"it holds {cause}; give --variable with one of {', '.join(listed[:_MOST_LISTED])}"
            + ", or with two as I,Q" * (len(real.intersection(arrays) - paired) > 1)
        )
    for key in named[1:]:
        if _sizes(shapes[key]) != _sizes(shapes[named[0]]) or (key in real) != (named[0] in real):
            kinds = (
                f"{one} is {_shown(shapes[one])} and {'real' if one in real else 'complex'}"
                for one in (named[0], key)
            )
            raise InputError(f"arrays that are read together must be alike: {', '.join(kinds)}")
    return named


def _shown(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape))


def _side_by_side(sources: list[Source]) -> Source:
    """Return the first channel of each source, then the second of each, and so on."""
    if len(sources) == 1:
        return sources[0]

    def chunks() -> Iterator[Array]:
        held = [next(source.chunks, None) for source in sources]
        while len(parts := [part for part in held if part is not None]) == len(sources):
            length = min(part.shape[1] for part in parts)
            yield np.stack([part[:, :length] for part in parts], axis=1).reshape(-1, length)
            held = [
                part[:, length:] if part.shape[1] > length else next(source.chunks, None)
                for part, source in zip(parts, sources)
            ]

    channels, real = len(sources) * sources[0].antennas, sources[0].real
    return Source(chunks(), channels if real else checked_antennas(channels), real=real)


def _described(name: str, source: Source, scalars: Mapping[str, Any], chosen: str) -> Source:
    """Add the rate and frequency that the nearest scalars state, and name the file in a fault."""
    nearest_last = sorted(scalars, key=lambda key: len(os.path.commonprefix([key, chosen])))
    rate, frequency = rate_and_frequency(
        {key: float(scalars[key]) for key in nearest_last if scalars[key].dtype.kind in "iuf"}
    )
    return replace(
        source, chunks=guarded(name, source.chunks), sample_rate=rate, frequency=frequency
    )
