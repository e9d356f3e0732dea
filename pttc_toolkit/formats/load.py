"""Finding a network by name, by path or as an object. A format is a row of `FORMATS`."""

import os
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from ..grid.network import Network
from .matpower.case import shipped_case


class Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    module: str  #: imported only when needed, since pandapower takes seconds
    reader: str  #: its function from a path to a `Network`
    gzipped: bool = False  #: the reader also takes the file with ``.gz`` after its suffix


FORMATS = (
    Format("MATPOWER", (".m", ".mat"), "matpower.case", "read_matpower"),
    Format("pandapower", (".json",), "pandapower.json_file", "read_json"),
    Format("PSS/E", (".raw", ".rawx"), "psse.case", "read_psse", gzipped=True),
    Format("CGMES", (".zip",), "entsoe.cgmes", "read_cgmes"),
    Format("UCTE", (".uct", ".ucte"), "entsoe.ucte", "read_ucte", gzipped=True),
    Format("XIIDM", (".xiidm", ".iidm"), "entsoe.xiidm", "read_xiidm", gzipped=True),
)
NAMED = ("matpower:", "pandapower:")


def grid_format(path: Path) -> Format | None:
    """The format that the name of a file promises, if it is that of a grid."""
    gzipped = path.suffix.lower() == ".gz"
    suffix = Path(path.stem if gzipped else path).suffix.lower()
    return next((x for x in FORMATS if suffix in x.suffixes and (x.gzipped or not gzipped)), None)


def _from_file(path: Path) -> Network:
    if (found := grid_format(path)) is None:
        known = ", ".join(f"{x.name} as {' or '.join(x.suffixes)}" for x in FORMATS)
        raise InputError(
            f"network '{path}': give matpower:NAME, pandapower:NAME, or a file: {known}. "
            "Pickles are never opened."
        )
    return getattr(import_module(f".{found.module}", __package__), found.reader)(path)


def load_network(network: Any) -> Network:
    """Read a grid into the immutable per-unit model.

    Parameters
    ----------
    network : str, path, pandapower net or Network
        ``matpower:NAME``, ``pandapower:NAME``, or a file: MATPOWER ``.m`` or ``.mat``, pandapower
        ``.json``, PSS/E ``.raw`` or ``.rawx``, a ``.zip`` of CGMES, UCTE ``.uct``, or ``.xiidm``.
        No file is executed, and a net is not changed.
    """
    if isinstance(network, Network):
        return network
    if isinstance(network, str) and network.startswith("matpower:"):
        return shipped_case(network.removeprefix("matpower:").strip())
    if isinstance(network, str) and network.startswith("pandapower:"):
        from .pandapower.built_in import built_in_net
        from .pandapower.net import from_pandapower

        return from_pandapower(built_in_net(network.removeprefix("pandapower:").strip()), network)
    if isinstance(network, str | os.PathLike):
        return _from_file(Path(network))
    if type(network).__name__ == "pandapowerNet":
        from .pandapower.net import from_pandapower

        return from_pandapower(network, str(network.name or "the pandapower net"))
    raise InputError(f"a {type(network).__name__} is not a network.")
