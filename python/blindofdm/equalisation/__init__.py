"""Equalisers: from samples and a channel to symbols."""

from .equaliser import EQUALISERS, Equaliser, equalise

__all__ = ["EQUALISERS", "Equaliser", "equalise"]
