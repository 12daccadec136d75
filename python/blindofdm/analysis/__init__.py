"""Blind analysis: whether a recording is OFDM, and with which parameters."""

from .analyzer import analyze, analyze_stream
from .result import Analysis

__all__ = ["Analysis", "analyze", "analyze_stream"]
