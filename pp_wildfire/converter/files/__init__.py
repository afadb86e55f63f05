"""A net's file."""

import contextlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandapower as pp
from pandapower import pandapowerNet

from pp_wildfire.converter.checks import check_bus_count, check_net
from pp_wildfire.converter.files.cgmes import from_cgmes
from pp_wildfire.converter.files.matpower import from_matpower
from pp_wildfire.converter.files.trust import refuse_foreign_code
from pp_wildfire.converter.files.workbooks import from_excel, from_sqlite
from pp_wildfire.converter.opendss.circuit import read_opendss
from pp_wildfire.errors import InputError
from pp_wildfire.io.text import check_file, read_text
from pp_wildfire.quiet import silenced


def _from_json(path: Path) -> Any:
    data = json.loads(text := read_text(path))
    with contextlib.suppress(LookupError, TypeError, json.JSONDecodeError):  # before the slow part
        check_bus_count(len(json.loads(data["_object"]["bus"]["_object"])["index"]))
    refuse_foreign_code([data])
    return pp.from_json_string(text)


_READERS: dict[str, Callable[[Path], Any]] = {
    ".json": _from_json,
    ".xlsx": from_excel,
    ".dss": read_opendss,
    **dict.fromkeys((".m", ".mat"), from_matpower),
    **dict.fromkeys((".zip", ".xml", ".rdf"), from_cgmes),
    **dict.fromkeys((".sqlite", ".sqlite3", ".db"), from_sqlite),
    **dict.fromkeys(
        (".p", ".pkl", ".pickle"), lambda path: pp.from_pickle(str(path), convert=False)
    ),
}


def _upgrade(net: pandapowerNet) -> None:
    """Bring a net from an older pandapower to the present format."""
    for table in ("bus", "line"):  # 2.x often kept the geodata of dropped elements
        if hasattr(geodata := net.get(f"{table}_geodata"), "columns"):
            net[f"{table}_geodata"] = geodata[geodata.index.isin(net[table].index)]
    pp.convert_format(net)


def read_net(path: str | Path, *, allow_pickle: bool = False) -> pandapowerNet:
    """Read a pandapower net from JSON (2.x or 3.x), Excel, SQLite, OpenDSS, CGMES or MATPOWER.

    A pickle can run any code as it loads, so it is read only with `allow_pickle=True`.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if not path.is_file():
        raise InputError(f"There is no net file {path}. Check the path.")
    if suffix not in _READERS:
        raise InputError(f"{path}: a net file must end in one of {', '.join(_READERS)}.")
    if suffix in (".p", ".pkl", ".pickle") and not allow_pickle:
        raise InputError(
            f"{path} is a pickle, which can run any code as it loads. If you trust it, pass "
            "--allow-pickle (allow_pickle=True in Python)."
        )
    check_file(path)
    try:
        with silenced():
            if isinstance(net := _READERS[suffix](path), pp.pandapowerNet):
                _upgrade(net)
        check_net(net)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path} ').rstrip('.')}.") from error
    except Exception as error:  # pandapower's readers raise whatever the damage leads to
        foreign = _READERS[suffix] in (from_cgmes, from_matpower)
        cure = "Export it again" if foreign else "Save it again with pp.to_json"
        raise InputError(
            f"{path} cannot be read as a pandapower net ({type(error).__name__}:"
            f" {str(error)[:200]}). {cure}."
        ) from error
    return net


def write_net(net: pandapowerNet, path: Path) -> None:
    pp.to_json(net, str(path))
