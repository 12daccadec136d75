"""SigMF metadata that annotates a recording of any format."""

import json
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from . import meta_sink
from .encoding import Encoding
from .formats import (
    RAW_FORMATS,
    READ_FORMATS,
    complete_name,
    named_format,
    resolve_format,
    sigmf_pair,
)
from .reading import Reader
from .sigmf_files import sigmf_paths, stored_metadata
from .sigmf_metadata import metadata_text, whole_field

_START = "core:sample_start"


class Annotations:
    """The metadata file `output`. Whatever is wrong with the recording's own is refused at once.

    A SigMF recording keeps its metadata. Samples in the same folder are named as the dataset.
    `format` and `antennas` are those that `reader` was opened with.
    """

    def __init__(
        self, output: str, recording: str, format: str | None, antennas: int | None, reader: Reader
    ) -> None:
        name, samples = complete_name(recording), None
        kind = resolve_format(name, format, READ_FORMATS) if format else named_format(name)
        text = metadata_text(reader.antennas, reader.sample_rate, reader.frequency)
        if kind == "sigmf" and os.path.isfile(name):
            text, samples = stored_metadata(name), sigmf_pair(name) and sigmf_paths(name)[-1]
        self._document = document = json.loads(text)
        if os.path.isfile(name) and (kind is None or kind in RAW_FORMATS):
            samples = _describe_samples(document, name, RAW_FORMATS.get(kind or ""), antennas or 1)
        fields = document["global"]
        if samples and os.path.isfile(samples) and _folder(samples) == _folder(output):
            fields["core:dataset"] = os.path.basename(samples)
        else:
            fields.pop("core:dataset", None)
            fields["core:metadata_only"] = True
        try:
            self._offset = whole_field(fields, "core:offset")
            self._marks = _checked(document.get("annotations") or [])
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    def text(self, marks: Iterable[Mapping[str, Any]]) -> bytes:
        """Return the file, with `marks` whose samples count from the recording's first."""
        added = [{**mark, _START: mark[_START] + self._offset} for mark in marks]
        annotations = sorted(self._marks + added, key=lambda mark: mark[_START])
        return f"{json.dumps(self._document | {'annotations': annotations}, indent=4)}\n".encode()


def _checked(marks: object) -> list[dict[str, Any]]:
    if not isinstance(marks, list) or not all(isinstance(mark, dict) for mark in marks):
        raise InputError('its "annotations" must be a list of objects')
    try:
        return [mark | {_START: whole_field(mark, _START)} for mark in marks]
    except InputError as error:
        raise InputError(f"in an annotation, {error}") from None


def _describe_samples(
    document: dict[str, Any], name: str, encoding: Encoding | None, channels: int
) -> str | None:
    """State how a raw or File Meta Sink recording is stored. Return its path, if SigMF can."""
    samples, headers = meta_sink.detached_pair(name) or (name, name)
    with open(headers, "rb") as file:
        if meta_sink.is_header(start := file.read(meta_sink.HEADER_BYTES)):
            encoding = meta_sink.stated_encoding(start, encoding)
        file.seek(0)
        places = meta_sink.header_places(file) if headers == samples else []
    if encoding is None:
        return None
    component, frame = np.dtype(encoding.component), encoding.sample_bytes * channels
    if component == np.int64 or any(before % frame for before, _ in places):
        return None
    bits = 8 * component.itemsize
    datatype = f"{'r' if encoding.real else 'c'}{component.kind}{bits}{'_le' * (bits > 8)}"
    document["global"] |= {"core:datatype": datatype, "core:num_channels": channels}
    lengths: Counter[int] = Counter()
    for before, length in places:  # an empty segment leaves two headers in a row
        lengths[before // frame] += length
    (capture,) = document["captures"]
    if lengths:
        document["captures"] = [
            capture | {_START: start, "core:header_bytes": length}
            for start, length in lengths.items()
        ]
    return samples


def _folder(name: str) -> str:
    return os.path.realpath(os.path.dirname(name))
