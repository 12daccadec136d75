"""The papers' experiments by name: one file for each paper."""

from . import accuracy, block_matrix, grouping, offset, repetition, zero_padding
from .experiment import Experiment

EXPERIMENTS: dict[str, Experiment] = {
    experiment.name: experiment
    for paper in (zero_padding, repetition, block_matrix, grouping, offset, accuracy)
    for experiment in paper.EXPERIMENTS
}

__all__ = ["EXPERIMENTS", "Experiment"]
