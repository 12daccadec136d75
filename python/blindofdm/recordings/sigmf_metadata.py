"""SigMF metadata, parsed and written by the `sigmf` package."""

import json
import math
import re
import warnings
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..waveform.description import whole_number
from .encoding import Encoding
from .source import checked_antennas

_DATATYPE = re.compile(r"[cr](f32|f64|[iu](8|16|32))(_[lb]e)?")
_LARGEST = 1 << 62


@dataclass(frozen=True)
class Metadata:
    """`headers` lists (samples before it in the file, bytes that are not samples), ascending.

    `dataset` is the data file's name where that is not the usual one.
    """

    encoding: Encoding
    antennas: int
    sample_rate: float | None
    frequency: float | None
    dataset: str | None
    headers: list[tuple[int, int]]
    trailing_bytes: int
    metadata_only: bool


def parse_metadata(text: bytes) -> Metadata:
    """Read the fields that locate and describe the samples. Faults elsewhere do not matter."""
    from sigmf import SigMFFile
    from sigmf.error import SigMFError

    try:
        document = SigMFFile(metadata=dict(json.loads(text)))
        return _described(document.get_global_info(), document.get_captures())
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"the SigMF metadata is not valid JSON: {error}") from None
    except (SigMFError, KeyError, TypeError, AttributeError):
        raise InputError('SigMF metadata needs a "global" object and a "captures" list') from None


def _described(fields: dict[str, Any], captures: list[dict[str, Any]]) -> Metadata:
    frequencies = [_number(capture, "core:frequency") for capture in captures]
    stated = [frequency for frequency in frequencies if frequency is not None]
    if len(set(stated)) > 1:
        warnings.warn("the recording changes frequency; the first is reported", stacklevel=2)
    rate = _number(fields, "core:sample_rate")
    if rate is not None and rate <= 0:
        raise InputError(f"core:sample_rate must be above zero, not {rate:g}")
    headers = sorted(
        (whole_field(capture, "core:sample_start"), whole_field(capture, "core:header_bytes"))
        for capture in captures
        if capture.get("core:header_bytes")
    )
    offset = whole_field(fields, "core:offset") if headers else 0
    # Indices count from core:offset. One below it shows that its writer counted from 0.
    if any(whole_field(capture, "core:sample_start") < offset for capture in captures if offset):
        offset = 0
    return Metadata(
        encoding=_encoding(fields.get("core:datatype")),
        antennas=checked_antennas(whole_field(fields, "core:num_channels", 1), "core:num_channels"),
        sample_rate=rate,
        frequency=stated[0] if stated else None,
        dataset=str(fields["core:dataset"]) if fields.get("core:dataset") else None,
        headers=[(start - offset, length) for start, length in headers],
        trailing_bytes=whole_field(fields, "core:trailing_bytes"),
        metadata_only=bool(fields.get("core:metadata_only")),
    )


def whole_field(fields: dict[str, Any], key: str, default: int = 0) -> int:
    """Return a count or an index, also where its writer has put it in quotes."""
    value = fields.get(key, default)
    if isinstance(value, str) and re.fullmatch(r"\s*[0-9]{1,20}\s*", value):
        value = int(value)
    # JSON has one kind of number, so 2.0 is as whole as 2.
    whole = isinstance(value, float) and value.is_integer()
    return whole_number(key, int(value) if whole else value, 0, _LARGEST)


def _number(fields: dict[str, Any], key: str) -> float | None:
    value = fields.get(key)
    if value is None:
        return None
    try:
        if math.isfinite(float(value)):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{key} must be a number, not {value!r}")


def _encoding(datatype: object) -> Encoding:
    from sigmf.sigmffile import dtype_info

    spelled = str(datatype).strip().lower()
    if not _DATATYPE.fullmatch(spelled):
        raise InputError(
            f"core:datatype must be a type such as cf32_le, ci16_le or ri16_le, not {datatype!r}"
        )
    return Encoding(dtype_info(spelled)["component_dtype"].str, real=spelled[0] == "r")


def metadata_text(antennas: int, sample_rate: float | None, frequency: float | None) -> bytes:
    """Return the metadata of a cf32_le recording, checked against the SigMF schema."""
    from jsonschema import ValidationError
    from sigmf import SigMFFile

    fields: dict[str, Any] = {
        "core:datatype": "cf32_le",
        "core:num_channels": antennas,
        "core:recorder": "gr-blindofdm",
    }
    if sample_rate is not None:
        fields["core:sample_rate"] = float(sample_rate)
    document = SigMFFile(global_info=fields)
    document.add_capture(0, {} if frequency is None else {"core:frequency": float(frequency)})
    try:
        document.validate()
    except ValidationError as error:
        raise InputError(f"SigMF cannot state {error.path[-1]}: {error.message}") from None
    return f"{document.dumps()}\n".encode()
