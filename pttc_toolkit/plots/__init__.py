"""Figures of studies and results.

Each function draws on ``ax``, or on a new figure, and returns the axes. Series differ in dashes,
markers or hatching as well as in colour, and names from a study are never read as mathematics.
"""

from .causes import plot_binding, plot_effects
from .curve import plot_curve
from .distribution import plot_cdf, plot_definitions, plot_duration, plot_feasibility, plot_pdf
from .in_time import plot_calendar, plot_fan
from .planning import plot_comparison, plot_transfers
from .style import LINES as LINES

__all__ = [
    "plot_binding",
    "plot_calendar",
    "plot_cdf",
    "plot_comparison",
    "plot_curve",
    "plot_definitions",
    "plot_duration",
    "plot_effects",
    "plot_fan",
    "plot_feasibility",
    "plot_pdf",
    "plot_transfers",
]
