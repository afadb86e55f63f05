"""What a line takes from its code, its geometry or its like. This runs in the engine's process."""

from functools import cache
from typing import Any

_SPELLINGS = {
    "mi": "mile miles",
    "kft": "kfeet",
    "km": "kilometer kilometers kilometre kilometres",
    "m": "meter meters metre metres",
    "ft": "foot feet",
    "in": "inch inches",
    "cm": "",
    "mm": "",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}


def complete_lines(
    dss: Any, lines: dict[str, dict[str, Any]], stated: dict[str, dict[str, str]]
) -> None:
    """Add `cable` to each line's values, and its linetype and unit where OpenDSS shows none."""
    cables = {*dss.ActiveCircuit.CNData.AllNames, *dss.ActiveCircuit.TSData.AllNames}

    @cache
    def ask(kind: str, name: str, key: str) -> str:
        if not name:
            return ""
        dss.SetActiveClass(kind)
        dss.ActiveClass.Name = name
        return str(dss.ActiveCircuit.ActiveDSSElement.Properties(key).Val.lower())

    per: dict[str, str] = {}  # by line: the unit that its impedance is for
    for name, values in lines.items():
        own = stated.get(f"line.{name}", {})
        code = values["linecode"] or own.get("linecode", "")
        of_code = stated.get(f"linecode.{code}", {})
        linetype = (of_code | own).get("linetype", "")
        if values["linetype"] == "oh" and linetype.startswith(("swt", "ug")):
            values["linetype"] = linetype
        wires = values.get("wires") or ask("linegeometry", values["geometry"], "wires")
        buried = wires.strip("[]").split(",")[0] in cables
        values["cable"] = buried or values["linetype"].startswith("ug")
        of_length = (values["units"], own.get("units", ""))
        of_impedance = (
            "m" if values["geometry"] or values["spacing"] else "",
            ask("linecode", code, "units"),
            of_code.get("units", ""),
            per.get(own.get("like", "").removeprefix("line."), ""),
        )
        values["units"] = _first_known(*of_length, *of_impedance)
        per[name] = _first_known(*of_impedance[1:], values["units"])


def _first_known(*units: str) -> str:
    return next((_UNITS[unit] for unit in units if unit in _UNITS), "none")
