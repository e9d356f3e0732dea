"""The continuation power flow. Other parts of the package import only the names below.

A `Problem` is a grid with its transfer, controls and limits. A `Solver` traces `Jobs` of it, each
one of the `Samples` in one case of a `CaseTable`. The files beside this one are plain Python, and
the folders hold the compiled kernels.
"""

from .frames.codes import CLEAR, COLLAPSE, FAILED, GENERATION, ISLAND, LIMIT, NO_LOAD, UNLIMITED
from .frames.screen import ITERATED, LINEAR, LOCAL, TIERS
from .jit import WIDTH
from .limit_table import Limits, LimitTable, Monitoring, is_monitored, is_opposed
from .operating import cold_start, is_settled, settle, solution
from .outage_factors import OutageFactors
from .powerflow.balance import IDLE_WEIGHT
from .problem import Banks, Fleet, Participants, Problem
from .regulation import Control, Regulation
from .requests import CaseTable, Jobs, Samples
from .results import Curve, EndPoint, Readings, blank_results, is_solved, joined
from .screen import Answer, PtdfChanges, Question, compile_screen, run_screen
from .solver import Interrupted, Solver, compile_kernels
