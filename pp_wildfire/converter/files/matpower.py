"""MATPOWER cases, through pandapower's converter."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from pandapower.converter.pypower import from_ppc
from pandapower.pypower.idx_brch import BR_R, BR_X, F_BUS, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BUS_I, PD, QD
from scipy.io import loadmat

from pp_wildfire.errors import InputError, name_some
from pp_wildfire.io.text import read_text

_TABLES = ("bus", "gen", "branch")
_MATRIX = re.compile(r"\bmpc\.(\w+)\s*=\s*(?:\[([^][]*)\]|\{[^{}]*\}|([^;\n]*))")
# MATPOWER's distribution cases list ohms and kW, and end in code that converts them.
_FROM_OHMS = "mpc.branch(:[BR_RBR_X])=mpc.branch(:[BR_RBR_X])/(Vbase^2/Sbase)"
_BASES = {"Vbase=mpc.bus(1BASE_KV)*1e3", "Sbase=mpc.baseMVA*1e6"}
_FROM_KW = "mpc.bus(:[PDQD])=mpc.bus(:[PDQD])/1e3"


def _script(path: Path) -> dict[str, Any]:
    """It is never run. Code that we do not know is refused, since it may change the numbers."""
    text = re.sub(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$", "", "\n".join(read_text(path).splitlines()))
    text = re.sub(r"\.\.\..*\n", " ", re.sub(r"[%#].*", "", text))
    case: dict[str, Any] = {}
    for name, rows, value in _MATRIX.findall(text):
        if name in _TABLES:
            cells = (row.replace(",", " ").split() for row in re.split(r"[;\n]", rows))
            case[name] = np.array([row for row in cells if row], dtype=float, ndmin=2)
        elif name == "baseMVA":
            case[name] = float(value or rows)
    _check_complete(case)
    code = [re.sub(r"[\s,]", "", each) for each in re.split(r"[;\n]", _MATRIX.sub("", text))]
    for statement in code:
        if statement == _FROM_OHMS and set(code) >= _BASES:
            case["branch"][:, [BR_R, BR_X]] /= case["bus"][0, BASE_KV] ** 2 / case["baseMVA"]
        elif statement == _FROM_KW:
            case["bus"][:, [PD, QD]] /= 1e3
        elif (
            "mpc" in statement and statement not in _BASES and not statement.startswith("function")
        ):
            raise InputError(
                f"it holds code that changes the case ({statement[:60]}), which is never run. Load"
                " it in MATPOWER, and write it again with savecase"
            )
    return case


def _saved(path: Path) -> dict[str, Any]:
    saved = loadmat(path, simplify_cells=True)
    own = next((x for x in saved.values() if isinstance(x, dict) and "branch" in x), saved)
    _check_complete(own)
    tables = {name: np.array(own[name], dtype=float, ndmin=2) for name in _TABLES}
    return tables | {"baseMVA": float(own["baseMVA"])}


def _check_complete(case: dict[str, Any]) -> None:
    if lacking := [name for name in ("baseMVA", *_TABLES) if not np.size(case.get(name, ()))]:
        raise InputError(f"it is no MATPOWER case of version 2: it lacks mpc.{name_some(lacking)}")


def from_matpower(path: Path) -> Any:
    """As in pandapower, bus 1 gets the index 0. Its name is its number in the case."""
    case = _script(path) if path.suffix.lower() == ".m" else _saved(path)
    bus, gen, branch = (case[name] for name in _TABLES)
    if (unknown := ~(bus[:, BASE_KV] > 0)).any():
        raise InputError(
            f"bus {name_some(bus[unknown, BUS_I].astype(int))} has no baseKV. Enter it"
        )
    numbers = bus[:, BUS_I].astype(int)
    for table, columns in ((bus, [BUS_I]), (gen, [0]), (branch, [F_BUS, T_BUS])):
        table[:, columns] -= min(numbers.min(), 1)
    branch[branch[:, TAP] == 0, TAP] = 1
    net = from_ppc(case | {"version": "2"})
    net.name, net.bus["name"] = path.stem, numbers.astype(str).astype(object)
    net.line["max_i_ka"] = net.line["max_i_ka"].where(net.line["max_i_ka"] < 9999)  # unrated
    net["wildfire_note"] = (
        "A MATPOWER case has no lengths, so each line counts as 1 km of overhead line in failure"
        " rates and in beta from a map. Its generator costs are not used."
    )
    return net
