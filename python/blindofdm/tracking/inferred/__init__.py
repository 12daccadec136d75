"""Tracking while each cell's kind is inferred: the second kernel of this step."""
