"""How the layers are read: the arguments of `build_net`, and the file that keeps a mapping."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from pp_wildfire.converter.from_gis.attributes import key_of
from pp_wildfire.converter.from_gis.vocabulary import SPELLINGS
from pp_wildfire.errors import InputError, name_some, raise_problems, suggest
from pp_wildfire.io.datasets import read_crs
from pp_wildfire.io.text import read_text
from pp_wildfire.model.options import checked, number

_MOST_MAPPING_BYTES = 4 * 1024**2
_EXAMPLES = {
    "layers": "{'lines': 'SPANS'}",
    "columns": "{'lines': {'name': 'FACILITYID'}}",
    "values": "{'switches': {'closed': {'F': True, 'A': False}}}",
}


@dataclass(frozen=True)
class BuildSettings:
    """The arguments of `build_net`, but for the layers."""

    vn_kv: float | None
    snap_m: float
    columns: Any
    values: Any
    crs: Any
    utilization: float
    power_factor: float
    f_hz: float | None

    def checked(self, kept: Mapping[str, Any]) -> "BuildSettings":
        """`kept` is a mapping file's content, which the arguments overrule."""
        errors: list[str] = []
        most = {"vn_kv": 800, "snap_m": 1000, "utilization": 2, "power_factor": 1, "f_hz": 400}
        numbers = {
            name: checked(name, value, number(above=name != "snap_m", most=top), errors)
            for name, top in most.items()
            if (value := getattr(self, name)) is not None or name not in ("vn_kv", "f_hz")
        }
        columns = _merged("columns", [kept.get("columns"), self.columns], errors)
        values = _merged("values", [kept.get("values"), self.values], errors)
        for role in SPELLINGS:
            errors += [
                f"columns: {role}.{name} must be a column's name, not {own!r}."
                for name, own in columns[role].items()
                if not pd.api.types.is_scalar(own)
            ]
            errors += [
                f"values: {role}.{name} must give each code one meaning, as in"
                f" {_EXAMPLES['values']}. In a file, put a code with a point in quotes."
                for name, codes in values[role].items()
                if not isinstance(codes, Mapping)
                or not all(map(pd.api.types.is_scalar, codes.values()))
            ]
        raise_problems(errors)
        crs = None if self.crs is None else read_crs(self.crs, "crs")
        return replace(self, columns=columns, values=values, crs=crs, **numbers)


def _merged(title: str, given: list[Any], errors: list[str]) -> dict[str, dict[str, Any]]:
    """For every role, what is said of each attribute. The later word on an attribute counts."""
    merged: dict[str, dict[str, Any]] = {role: {} for role in SPELLINGS}
    for roles in (each for each in given if each is not None):
        if not isinstance(roles, Mapping) or not all(
            isinstance(each, Mapping) for each in roles.values()
        ):
            raise InputError(f"{title} must be a dict like {_EXAMPLES[title]}.")
        for role, entries in roles.items():
            if role not in SPELLINGS:
                errors.append(f"{title}: {role!r} is not one of {', '.join(SPELLINGS)}.")
                continue
            spellings = [name for names in SPELLINGS[role].values() for name in names]
            for name, entry in entries.items():
                if known := key_of(role, name):
                    merged[role][known[0]] = name, None if str(entry) == "" else entry
                else:
                    errors.append(
                        f"{title}: {role} have no attribute {name!r}.{suggest(name, spellings)}"
                        f" They have {name_some(SPELLINGS[role], 30)}."
                    )
    return {role: dict(entries.values()) for role, entries in merged.items()}


def read_mapping(source: Any) -> dict[str, Any]:
    """The tables `layers`, `columns` and `values` of a TOML file."""
    if source is None:
        return {}
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "mapping must be the path of a TOML file. Pass dicts as columns or values."
        )
    path = Path(source)
    text = read_text(path, _MOST_MAPPING_BYTES)
    try:
        kept = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error
    raise_problems(
        f"{path.name}: {key!r} is not one of the tables {', '.join(_EXAMPLES)}."
        + suggest(key, _EXAMPLES)
        for key, table in kept.items()
        if key not in _EXAMPLES or not isinstance(table, dict)
    )
    raise_problems(
        f"{path.name}: the layers' {role!r} is not one of {', '.join(SPELLINGS)}."
        for role in kept.get("layers", {})
        if role not in SPELLINGS
    )
    return kept


def with_kept_layers(layers: dict[str, Any], names: Mapping[str, Any]) -> dict[str, Any]:
    """The roles that are not given, from the file or folder that is given as the lines."""
    store = layers["lines"]
    store = store[0] if isinstance(store, list | tuple) and len(store) == 1 else store
    wanted = [role for role in names if role == "lines" or layers[role] is None]
    if not wanted:
        return layers
    if not isinstance(store, str | os.PathLike):
        raise InputError(
            "The mapping names its layers, so pass the one file or folder that holds them as lines."
        )
    found = dict(layers)
    for role in wanted:
        several = isinstance(names[role], list)
        paths = [Path(store, str(name)) for name in (names[role] if several else [names[role]])]
        found[role] = paths if several else paths[0]
    return found
