"""The controls that a grid's file describes. None acts unless a study's ``[controls]`` says so."""

from dataclasses import dataclass
from typing import NamedTuple

from .lists import Band

CONSTANT_MVAR, CONSTANT_CURRENT, CONSTANT_SUSCEPTANCE = 0, 1, 2
MOST_STEPS = 10_000  #: a tap changer with more is taken for a fault of the file
NARROW_PU = 1e-6  #: a band so narrow is a set point
UNLESS_ON = "unless [controls] lets them act."  #: ends a reader's note on frozen controls


class Tap(NamedTuple):
    """A transformer that keeps a node's voltage in a band, by steps of its ratio."""

    branch: int
    node: int
    band_pu: Band
    ratios: tuple[float, ...]  #: rising, and in the sense of ``Branches.ratio``
    end: int = 0  #: 1 if the taps are at the to end, so that the from end sees one impedance


class SteppedShunt(NamedTuple):
    """A shunt that keeps a node's voltage in a band, by steps of its Mvar at 1 pu."""

    node: int
    held_node: int
    band_pu: Band
    levels_mvar: tuple[float, ...]
    stored_mvar: float


class Compensator(NamedTuple):
    """A STATCOM, an SVC or a converter, which holds its node's voltage with no MW."""

    node: int
    band_pu: Band  #: between these voltages it gives its stored Mvar; most have equal edges
    range_mvar: Band  #: at 1 pu
    exponent: int  #: the range goes with this power of the voltage
    fixed_mvar: float = 0.0  #: that stand for it in ``Nodes.fixed_mva``
    unit: int = -1  #: that stands for it in ``Units``, with a range that follows no voltage

    @property
    def has_band(self) -> bool:
        return self.band_pu[1] - self.band_pu[0] > NARROW_PU


class RemotePlant(NamedTuple):
    """The units at a node, as one of the plants that together hold a node's voltage."""

    node: int
    held_node: int
    v_set_pu: float
    share: float  #: of their Mvar, in any scale


class Shifter(NamedTuple):
    """A transformer whose angle keeps in a band the MW that enter its from end."""

    branch: int
    band_mw: Band
    range_degree: Band


class CapabilityCurve(NamedTuple):
    """A unit's reactive range at some rising MW. It is straight between them, and flat beyond."""

    unit: int
    p_mw: tuple[float, ...]
    q_min_mvar: tuple[float, ...]
    q_max_mvar: tuple[float, ...]


@dataclass(frozen=True)
class Controls:
    """By the keys of ``[controls]``. ``shunts`` are those besides ``Network.shunts``."""

    taps: tuple[Tap, ...] = ()
    shunts: tuple[SteppedShunt | Compensator, ...] = ()
    statcoms: tuple[Compensator, ...] = ()
    remote_voltage: tuple[RemotePlant, ...] = ()
    phase_shifters: tuple[Shifter, ...] = ()
    dc_terminals: tuple[Compensator, ...] = ()
    capability_curves: tuple[CapabilityCurve, ...] = ()


NO_CONTROLS = Controls()
