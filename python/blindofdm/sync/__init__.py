"""Synchronisation: finding the signal, its block timing and its carrier offset."""
