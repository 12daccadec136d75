"""Acquisition: from a stretch of signal to the state that a tracker starts from."""
