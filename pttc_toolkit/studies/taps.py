"""A study's tap changers, as the solver takes them."""

import numpy as np

from ..cpf import Control
from ..errors import InputError, located
from ..grid.controls import Tap
from ..grid.network import Network
from .schema import Settings, TapChanger


def _hops(network: Network, tap: Tap) -> np.ndarray:
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import dijkstra

    closed = network.branches.in_service & (np.arange(len(network.branches.origin)) != tap.branch)
    n, (a, b) = len(network.nodes.slack), network.branches.nodes[closed].T
    graph = csr_matrix((np.ones(len(a)), (a, b)), shape=(n, n))
    return dijkstra(graph, directed=False, indices=tap.node, unweighted=True)


def tap_control(network: Network, tap: Tap, start: float | None = None) -> Control:
    """At the position nearest a ratio, which by default is the stored one."""
    stored, ratios = abs(network.branches.ratio[tap.branch]), np.array(tap.ratios)
    distance = np.abs(ratios - (start or stored)).round(12)
    nearest = np.flatnonzero(distance == distance.min())
    first = int(min(nearest, key=lambda k: k % 2))  # between two, the even one
    # A higher ratio lowers the voltages on the to side, and raises those on the from side.
    ends = network.branches.nodes[tap.branch]
    hops_from, hops_to = ends != tap.node if tap.node in ends else _hops(network, tap)[ends]
    raises = 1 if hops_from < hops_to else -1
    return Control(
        "tap", 2 * tap.branch + tap.end, tap.node, raises, first, ratios, float(stored), tap.band_pu
    )


def _tap(network: Network, changer: TapChanger) -> Control:
    branch, *others = network.branch(changer.branch)
    if others or str(network.branches.origin[branch]).startswith(("line", "switch", "xward")):
        raise InputError(f"'{changer.branch}' is not a two-winding transformer.")
    node = int(network.buses.node[network.bus(changer.bus)])
    lowest, highest = changer.range
    count = int((highest - lowest) / changer.step + 1e-9) + 1
    tap = Tap(branch, node, changer.band, tuple(lowest + np.arange(count) * changer.step))
    return tap_control(network, tap, changer.ratio)


def taps(network: Network, settings: Settings) -> list[Control]:
    """The study's tap changers, each at the position nearest its starting ratio."""
    found: list[Control] = []
    for position, changer in enumerate(settings.tap_changers, start=1):
        with located(f"tap_changers[{position}]"):
            tap = _tap(network, changer)
            if any(tap.element == other.element for other in found):
                raise InputError(f"'{changer.branch}' already has a tap changer.")
            found.append(tap)
    return found
