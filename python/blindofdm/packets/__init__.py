"""Packets: check, scrambling, coding and their places in a frame."""
