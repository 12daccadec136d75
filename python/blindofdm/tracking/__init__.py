"""Tracking: following an acquired signal from block to block."""
