"""Equalisers: from samples and a channel to symbols."""

from .equaliser import EQUALISERS, Equaliser, equalise, register_equaliser

__all__ = ["EQUALISERS", "Equaliser", "equalise", "register_equaliser"]
