"""Opening a pandapower JSON file without letting it import anything.

pandapower's loader imports whatever module a file names, and follows a path given in place of
a table. So the file is first read as plain JSON, and refused unless it holds only data.
"""

import json
import re
import warnings
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files import read_text

MAX_FILE_MB = 500
_ALLOWED = re.compile(
    r"pandapower\.auxiliary:pandapowerNet"
    r"|pandas(\.core\.(frame|series|indexes\.\w+))?:(DataFrame|Series|\w*Index)"
    r"|numpy:(array|bool_?|u?int\d*c?|float\d*|complex\d*)"
    r"|builtins:(tuple|set|frozenset|complex)"
    r"|pandapower\.(control|protection|timeseries\.data_sources)(\.[a-zA-Z]\w*)+:[A-Z]\w*"
)
_TABLE_KEYS = {
    "_module", "_class", "_object", "orient", "dtype", "typ", "index_name", "index_names",
    "column_name", "column_names", "is_multiindex", "is_multicolumn",
}  # fmt: skip


def _inspect(item: Any) -> None:
    if isinstance(item, str) and item.lstrip()[:1] in ("{", "["):
        try:
            item = json.loads(item)
        except ValueError:
            return  # a name that starts with a bracket
    if isinstance(item, dict) and ("_module" in item or "_class" in item):
        kind = f"{item.get('_module')}:{item.get('_class')}"
        if not _ALLOWED.fullmatch(kind):
            raise InputError(
                f"it asks to import {kind.replace(':', '.')}, which is not plain data. If you "
                "trust the file, load it with pandapower and pass the net."
            )
        if kind.endswith(("DataFrame", "Series")):
            json.loads(item.get("_object", ""))  # a table is inline JSON, never a path
            if extra := set(item) - _TABLE_KEYS:
                raise InputError(f"a table has the unexpected key '{min(extra)}'.")
    if isinstance(item, dict | list):
        for value in item.values() if isinstance(item, dict) else item:
            _inspect(value)


def read_net(path: Path) -> Any:
    """The net in a file written by ``pandapower.to_json``."""
    import pandapower as pp

    text = read_text(path, MAX_FILE_MB)
    try:
        _inspect(json.loads(text))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            net = pp.from_json_string(text, convert=True)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # pandapower raises many kinds on a damaged file
        raise InputError(f"{path}: this is not a pandapower JSON file ({error}).") from None
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(f"{path}: this JSON file does not hold a pandapower net.")
    return net
