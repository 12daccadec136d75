"""The coders of a burst, which depend on the length of its payload."""

from dataclasses import replace
from functools import lru_cache

from ..arrays import Array
from .burst_header import HeaderCodec
from .frame_encoder import FrameEncoder
from .layout import Link

KEPT_LENGTHS = 64  # a few make up most traffic, and each takes up to 150 bytes for a payload byte


@lru_cache(maxsize=8)
def header_codec(link: Link) -> HeaderCodec:
    return HeaderCodec(link)


@lru_cache(maxsize=KEPT_LENGTHS)
def sized_encoder(link: Link, length: int) -> FrameEncoder:
    """An empty payload is sent as one zero byte."""
    return FrameEncoder(replace(link, packet_size=max(length, 1)))


@lru_cache(maxsize=KEPT_LENGTHS)
def header_symbols(link: Link, length: int) -> Array:
    symbols = header_codec(link).encode(length)
    symbols.flags.writeable = False
    return symbols
