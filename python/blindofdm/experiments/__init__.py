"""Monte Carlo experiments: the runner, their results, and the experiments of the papers."""

from .comparison import Comparison, compare
from .plots import save_plot
from .results import Panel, Point, save_csv, summarise
from .runner import run_trials

__all__ = [
    "Comparison",
    "Panel",
    "Point",
    "compare",
    "run_trials",
    "save_csv",
    "save_plot",
    "summarise",
]
