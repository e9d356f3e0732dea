"""The controls of a CGMES or XIIDM file, as positions in the network that is built of it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...grid import controls as kinds
from ...grid.network import Network
from .powsybl import Equipment

UNRATED_MVAR = 1e4  #: the share of a plant with no reactive limit, and the most that an SVC gives


class ControlReader:
    """``units`` are the rows of the network's, and ``node_of`` has the node of each bus."""

    def __init__(
        self, equipment: Equipment, network: Network, units: pd.DataFrame, node_of: pd.Series
    ) -> None:
        self.equipment, self.network, self.units = equipment, network, units.reset_index(drop=True)
        self.node_of, self.kv = node_of, equipment.buses.kv.groupby(node_of).first()
        rows = equipment.branches
        self.branch_of = {key: k for k, key in enumerate(zip(rows.index, rows.side, strict=True))}

    def _changers(self, mode: str) -> Iterator[tuple[int, int | None, pd.Series]]:
        """Those of branches in service: the branch, that whose end it measures at, and its row."""
        for key, row in self.equipment.tap_changers.iterrows():
            branch = self.branch_of.get((key, row.side), -1)
            if row["mode"] == mode and branch >= 0 and self.network.branches.in_service[branch]:
                yield branch, self.branch_of.get((key, row.measured_side)), row

    def _band_pu(self, node: int, row: pd.Series) -> tuple[float, float]:
        low, high = (row.target + np.array([-0.5, 0.5]) * row.deadband) / self.kv[node]
        return float(low), float(high)

    def taps(self) -> Iterator[kinds.Tap]:
        branches = self.network.branches
        for branch, measured, row in self._changers("VOLTAGE"):
            node = branches.nodes[branch, 1] if measured is None else branches.nodes[measured, 0]
            band = self._band_pu(node, row)
            if row.measured_side and 0.5 < band[0] <= band[1] < 2:
                ratios = np.unique(abs(branches.ratio[branch] * row.factors))
                yield kinds.Tap(branch, int(node), band, tuple(ratios.tolist()), row.end)

    def shifters(self) -> Iterator[kinds.Shifter]:
        for branch, measured, row in self._changers("ACTIVE_POWER_CONTROL"):
            if row.measured_side and measured in (None, branch):
                mw = row.target if measured == branch else -row.target  # but for the losses
                degrees = np.angle(self.network.branches.ratio[branch] * row.factors, deg=True)
                band = mw - row.deadband / 2, mw + row.deadband / 2
                yield kinds.Shifter(branch, band, (degrees.min(), degrees.max()))

    def shunts(self) -> Iterator[kinds.SteppedShunt | kinds.Compensator]:
        placed, switched = self.equipment.shunts, self.equipment.switched_shunts
        switched = switched if len(switched) else pd.DataFrame(index=placed.index[:0])
        rows = switched.join(placed[placed.on].bus, how="inner")
        rows = rows.assign(node=self.node_of[rows.bus].to_numpy()).drop_duplicates("node")
        for _, row in rows.iterrows():
            band, square = self._band_pu(row.node, row), self.kv[row.node] ** 2
            if 0.5 < band[0] <= band[1] < 2:
                levels = tuple(np.unique(square * row.levels).tolist())
                yield kinds.SteppedShunt(row.node, row.node, band, levels, square * row.stored)
        units = self.units
        for x in units[(units.kind == "svc") & units.pu.notna() & ~units.slack].itertuples():
            v_set = float(self.network.nodes.v_set_pu[x.node])
            low, high = np.clip([x.min_q, x.max_q], -UNRATED_MVAR, UNRATED_MVAR) / x.pu**2
            power = kinds.CONSTANT_SUSCEPTANCE
            yield kinds.Compensator(x.node, (v_set, v_set), (low, high), power, unit=x.Index)

    def remote_plants(self) -> Iterator[kinds.RemotePlant]:
        """The first unit at a node decides. Plants share by their reactive ranges."""
        slack, units = self.network.nodes.slack, self.units[self.units.held_pu.notna()]
        room = (units.max_q - units.min_q).clip(upper=UNRATED_MVAR).groupby(units.node).sum()
        plants = units[~slack[units.node] & ~slack[units.held_node]].drop_duplicates("node")
        leaders = plants[plants.held_node != plants.node].drop_duplicates("held_node")
        targets = leaders.set_index("held_node").held_pu
        for x in plants[plants.held_node.isin(targets.index)].itertuples():
            yield kinds.RemotePlant(x.node, x.held_node, targets[x.held_node], room[x.node] or 1e-3)

    def curves(self) -> Iterator[kinds.CapabilityCurve]:
        for unit, key in enumerate(self.units.key):
            if key in self.equipment.curves and np.isfinite(self.equipment.curves[key]).all():
                points = self.equipment.curves[key]
                points = points[np.unique(points[:, 0], return_index=True)[1]]
                yield kinds.CapabilityCurve(unit, *(tuple(x.tolist()) for x in points.T))

    def controls(self) -> kinds.Controls:
        return kinds.Controls(
            taps=tuple(self.taps()),
            shunts=tuple(self.shunts()),
            remote_voltage=tuple(self.remote_plants()),
            phase_shifters=tuple(self.shifters()),
            capability_curves=tuple(self.curves()),
        )
