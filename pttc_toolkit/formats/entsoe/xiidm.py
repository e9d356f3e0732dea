"""PowSyBl's own format, XIIDM."""

import re
from pathlib import Path

from ...errors import InputError
from ...grid.network import Network
from ..archives import unpacked_text
from .build import network_of, reading
from .powsybl import equipment_of, imported

#: pypowsybl's tables do not hold these.
_LEFT_OUT = {
    "zipModel|exponentialModel": "Loads that depend on the voltage: {}. They draw constant power.",
    "overloadManagementSystem": "Overload management systems: {}. They do not act.",
}


def read_xiidm(path: Path) -> Network:
    """Read an XIIDM file, gzipped or not."""
    text = unpacked_text(path)
    with reading(path):
        if "<!DOCTYPE" in text:
            raise InputError("it declares a DOCTYPE, which XIIDM has not.")
        content = re.sub(r"^\s*<\?xml[^>]*>", "", text).encode()  # now UTF-8, whatever it was
        equipment = equipment_of(grid := imported("grid.xiidm", content, "XIIDM", {}))
        points = grid.get_reactive_capability_curve_points()[["p", "min_q", "max_q"]]
        equipment.curves = {key: own.to_numpy() for key, own in points.groupby(level=0)}
        equipment.note_curves(points.index.unique(0))
        for tags, note in _LEFT_OUT.items():
            if found := re.findall(rf"<(?:\w+:)?(?:{tags})\s", text):
                equipment.notes.append(note.format(len(found)))
        branches, units = equipment.branches, equipment.units
        branches["origin"] = branches.kind + " " + branches.index
        units["origin"] = units.origin.where(units.kind == "dcline", units.kind + " " + units.index)
        units["name"] = units.index
        return network_of(equipment, path.name)
