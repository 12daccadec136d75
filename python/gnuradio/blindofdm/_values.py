"""Between Python values and GNU Radio's polymorphic types."""

import ctypes
from collections.abc import Mapping
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np
import pmt

from blindofdm import InputError, Packet
from blindofdm.arrays import Array

Pmt: TypeAlias = Any

_VECTORS = {
    np.dtype(np.uint8): pmt.make_u8vector,
    np.dtype(np.float32): pmt.make_f32vector,
    np.dtype(np.float64): pmt.make_f64vector,
    np.dtype(np.complex64): pmt.make_c32vector,
    np.dtype(np.complex128): pmt.make_c64vector,
}


def _integer(value: int) -> Pmt:
    return pmt.from_long(value) if abs(value) < 1 << 31 else pmt.to_pmt(value)


# GNU Radio's own conversion tries every type in turn.
_symbol, _shape = lru_cache(256)(pmt.intern), lru_cache(64)(pmt.to_pmt)
_SCALARS: dict[type, Any] = {float: pmt.from_double, str: _symbol, int: _integer}

address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _memory_of(vector: Pmt, dtype: np.dtype[Any]) -> Array:
    """View a uniform vector, for as long as it lives. A list of its numbers takes far longer."""
    if not (count := pmt.length(vector)):
        return np.empty(0, dtype)
    address = address_in(pmt.uniform_vector_writable_elements(vector, 0), None)
    interface = {"data": (address, False), "shape": (count,), "typestr": dtype.str, "version": 3}
    return np.asarray(SimpleNamespace(__array_interface__=interface))


def to_pmt(value: Any) -> Pmt:
    """Convert a value. An array of several axes becomes the tuple (shape, flat vector)."""
    if convert := _SCALARS.get(type(value)):
        return convert(value)
    if isinstance(value, Mapping):
        result = pmt.make_dict()
        for key, item in value.items():
            if item is not None:
                result = pmt.dict_add(result, _symbol(key), to_pmt(item))
        return result
    if isinstance(value, list):
        vector = pmt.make_vector(len(value), pmt.PMT_NIL)
        for index, item in enumerate(value):
            pmt.vector_set(vector, index, to_pmt(item))
        return vector
    if isinstance(value, bytes):
        return pmt.init_u8vector(len(value), list(value))
    if isinstance(value, np.ndarray):
        flat = _VECTORS[value.dtype](value.size, 0)
        _memory_of(flat, value.dtype).reshape(value.shape)[...] = value
        return flat if value.ndim == 1 else pmt.make_tuple(_shape(value.shape), flat)
    return pmt.to_pmt(value.item() if isinstance(value, np.generic) else value)


def from_pmt(value: Pmt) -> Any:
    """Undo `to_pmt`."""
    if pmt.is_tuple(value) and pmt.length(value) == 2:
        shape, flat = pmt.tuple_ref(value, 0), pmt.tuple_ref(value, 1)
        if pmt.is_tuple(shape) and pmt.is_uniform_vector(flat):
            return from_pmt(flat).reshape(pmt.to_python(shape))
    if pmt.is_vector(value):
        return [from_pmt(pmt.vector_ref(value, index)) for index in range(pmt.length(value))]
    if pmt.is_c32vector(value):
        return _memory_of(value, np.dtype(np.complex64)).copy()
    if pmt.is_c64vector(value):
        return _memory_of(value, np.dtype(np.complex128)).copy()
    if pmt.is_dict(value) and not is_pdu(value):
        items = pmt.dict_items(value)
        pairs = [pmt.nth(index, items) for index in range(pmt.length(items))]
        return {str(pmt.car(pair)): from_pmt(pmt.cdr(pair)) for pair in pairs}
    return pmt.to_python(value)


def field(message: Pmt, key: str) -> Any:
    """Return one value of a dictionary, or None."""
    if not pmt.is_dict(message) or is_pdu(message):
        return None
    value = pmt.dict_ref(message, pmt.intern(key), pmt.PMT_NIL)
    return None if pmt.is_null(value) else from_pmt(value)


def is_pdu(message: Pmt) -> bool:
    return bool(pmt.is_pair(message) and pmt.is_uniform_vector(pmt.cdr(message)))


def pdu(metadata: Mapping[str, Any], data: Any) -> Pmt:
    return pmt.cons(to_pmt(metadata), to_pmt(data))


def pdu_bytes(message: Pmt) -> bytes:
    if not is_pdu(message) or not pmt.is_u8vector(pmt.cdr(message)):
        raise InputError(f"expected a PDU of bytes, not {str(message)[:60]}")
    return bytes(pmt.u8vector_elements(pmt.cdr(message)))


def heard_facts(packet: Packet, sample_rate: float | None) -> dict[str, Any]:
    """Return what a packet of link format 3 tells of its arrival, with its `time` in seconds."""
    if sample_rate and packet.position is not None:
        return vars(packet) | {"time": packet.position / sample_rate}
    return vars(packet)


def packet_pdu(packet: Packet, sample_rate: float | None = None) -> Pmt:
    fields = packet._asdict()
    payload = fields.pop("payload")
    return pdu(fields | heard_facts(packet, sample_rate), payload)


def pdu_packet(message: Pmt) -> Packet:
    """Undo `packet_pdu`, as far as a file or a count of losses needs."""
    payload, fields = pdu_bytes(message), from_pmt(pmt.car(message))
    try:
        kind = {"service": fields.get("service", False), "mode": fields.get("mode")}
        return Packet(fields["transfer"], fields["sequence"], fields["last"], payload, **kind)
    except (AttributeError, KeyError, TypeError):
        raise InputError("this PDU has no place in a file: connect a `packets` port") from None
