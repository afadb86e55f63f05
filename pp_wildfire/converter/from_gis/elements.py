"""Each layer's attributes as a table with pandapower's columns. Nothing here knows of places."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_wildfire.converter.from_gis import vocabulary
from pp_wildfire.converter.from_gis.attributes import Attributes
from pp_wildfire.errors import InputError, name_some
from pp_wildfire.io.names import loose_key, plain_name

ASSUMED_CONDUCTOR = "94-AL1/15-ST1A 20.0"  # a light overhead line, among pandapower's types
_ELECTRICAL = ["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"]


def _conductor_key(name: str) -> str:
    return loose_key(name).replace(" ", "")


def _electrical(layer: Attributes) -> pd.DataFrame:
    """Shapefiles write 0 where a number is missing."""
    table = pd.DataFrame({key: layer.numbers(key) for key in _ELECTRICAL})
    table.loc[table[_ELECTRICAL[:2]].sum(axis=1) == 0, _ELECTRICAL[:2]] = np.nan
    table["max_i_ka"] = table["max_i_ka"].replace(0.0, np.nan)
    layer.assume(
        table["max_i_ka"].between(20, 5000).to_numpy(),
        f"{layer.title('max_i_ka')} is read as kiloamperes, but looks like amperes for {{}}. If so,"
        " no overload can be seen: map it to max_i_a.",
    )
    table["type"] = layer.words("type").map(vocabulary.line_type).astype(object)
    return table


def read_conductors(layers: list[Attributes], standard: pd.DataFrame) -> pd.DataFrame:
    """The user's conductors, then pandapower's, indexed by a loose form of their names."""
    known = standard[[*_ELECTRICAL, "type"]].rename(index=_conductor_key)
    every = pd.concat([*map(_own_conductors, layers), known])
    return every[~every.index.duplicated()]


def _own_conductors(layer: Attributes) -> pd.DataFrame:
    by_index = "std_type" not in layer and not isinstance(layer.table.index, pd.RangeIndex)
    if "r_ohm_per_km" not in layer or not (by_index or "std_type" in layer):
        raise InputError(
            f"{layer.where} needs the columns conductor, r_ohm_per_km, x_ohm_per_km and max_i_ka."
            f" It has {name_some(layer.table.columns) or 'none'}."
        )
    index = pd.Series(layer.table.index.map(plain_name), dtype=object)
    layer.names = index if by_index else layer.texts("std_type")
    own = _electrical(layer).assign(key=layer.names.map(_conductor_key))
    layer.refuse(
        (own["key"].duplicated() & ~own.duplicated() & (own["key"] != "")).to_numpy(),
        "it is listed twice, with different values. Keep one.",
    )
    return own[own["key"] != ""].set_index("key")


def _phases(layer: Attributes) -> dict[str, Any]:
    """A count does not say which phases. A line then gets the first, and the rest take all."""
    if "phases" not in layer:
        return {}
    words = layer.words("phases")
    codes = vocabulary.phase_codes(words, layer.title("phases"))

    def read(word: str) -> str | int | None:
        return codes.get(word) or vocabulary.phase_letters(word) or vocabulary.phase_count(word)

    meant = layer.choices("phases", read, "letters such as ABC or B")
    layer.assume(
        words.isin(codes).to_numpy(),
        "the phases of {} are read as ArcFM's codes: 4 is A, 2 is B and 1 is C.",
    )
    counted = {1: "A", 2: "AB"} if layer.role == "lines" else {}
    layer.assume(
        meant.isin(counted).to_numpy(),
        "the phases of {} are counts. One is taken as A and two as AB, so a plan may join laterals"
        " of different phases. Give letters to prevent that.",
    )
    if layer.role == "lines":
        layer.assume(meant.isna().to_numpy(), "three phases are assumed for {}.")
    return {"phases": [x if isinstance(x, str) else counted.get(x, "ABC") for x in meant]}


def read_lines(layer: Attributes, conductors: pd.DataFrame, has_table: bool) -> pd.DataFrame:
    """Its own attributes come first, then those of its conductor, then assumed ones."""
    table, names = _electrical(layer), layer.texts("std_type")
    keys = names.map({name: _conductor_key(name) for name in names.unique()})
    listed = conductors.reindex(keys).reset_index(drop=True)
    lacking = table["r_ohm_per_km"].isna() & (layer.words("std_type") != "")
    if (unknown := (lacking & ~keys.isin(conductors.index)).to_numpy()).any():
        text = f"the conductor {name_some(map(repr, names[unknown].unique()), 30)} is not known"
        if has_table or layer.columns["std_type"][1] == "std_type":
            layer.refuse(unknown, f"{text}. Add it to a table of conductors.")
        else:
            layer.found.notes.append(f"{layer.where}: {text}. Pass a table of conductors.")
    table = table.where(table.notna(), listed)
    assumed = conductors.loc[_conductor_key(ASSUMED_CONDUCTOR), _ELECTRICAL].to_dict()
    assumed["c_nf_per_km"], gaps = 0.0, table[_ELECTRICAL].isna()
    for pattern, rows in gaps.groupby(_ELECTRICAL).indices.items():
        values = [f"{k} = {assumed[k]:g}" for k, gap in zip(gaps, pattern, strict=True) if gap]
        if values:
            layer.assume(gaps.index.isin(rows), f"{', '.join(values)} is assumed for {{}}.")
    layer.assume(
        (layer.words("type") == "cable").to_numpy(),
        "{} is a cable, and is taken as underground, where wind and fire do not count.",
    )
    layer.assume(table["type"].isna().to_numpy(), "overhead construction is assumed for {}.")
    more = "parallel df g_us_per_km max_loading_percent beta_per_mw fire_weight gamma"
    table = table.fillna(assumed | {"type": "ol"}).assign(
        std_type=names.where(names != "", None),
        length_km=layer.numbers("length_km", most=5000),
        vn_kv=layer.numbers("vn_kv", most=800),
        **layer.optional(f"{more} failure_rate_per_year ignition_cost gust_m_s"),
        **_phases(layer),
    )
    if "switchable" in layer:
        table["switchable"] = layer.flags("switchable", False)
    return table.assign(in_service=layer.flags("in_service", True))


def read_closed(layer: Attributes) -> Any:
    """In a column such as NORMALLY_OPEN, yes means open. "N.O." does so in any."""
    title = layer.title("closed") + " " + layer.columns.get("closed", ("", ""))[1]
    inverted = "open" in title.lower() and "clos" not in title.lower().split()[0]
    if vocabulary.squeeze(layer.title("closed")) in ("normallyo", "normallyop"):
        inverted = True
    meanings = {word: yes != inverted for word, yes in vocabulary.YES_NO.items()}
    if layer.words("closed").eq("nc").any() or layer.texts("closed").str.match("(?i)n[./]o").any():
        meanings["no"] = False
    state = layer.choices("closed", (meanings | vocabulary.CLOSED).get, "Open or Closed")
    layer.assume(state.isna().to_numpy(), "no normal state is given for {}, so closed is assumed.")
    return np.where(state.isna(), True, state).astype(bool)


def _refuse_unread(layer: Attributes) -> None:
    """Else a plan would take an open tie for closed, or move a fuse under load."""
    is_normal = re.compile(vocabulary.NORMAL_STATE).search
    if not is_normal(vocabulary.squeeze(layer.title("closed"))):
        layer.refuse_unread(
            "closed",
            lambda title, words: (
                vocabulary.holds_states(title, words)
                and ("closed" not in layer or is_normal(title))
            ),
        )
    if "type" not in layer:
        layer.refuse_unread(
            "type",
            lambda title, words: (
                re.search("type|kind|class", title)
                and {"fuse", "DS"} & set(map(vocabulary.switch_type, words))
            ),
        )


def read_switches(layer: Attributes) -> pd.DataFrame:
    """With no kind given, a layer named for a kind, such as fuses.shp, holds that kind."""
    _refuse_unread(layer)
    kind = layer.choices("type", vocabulary.switch_type, vocabulary.KIND_EXAMPLES)
    usual = vocabulary.switch_type(vocabulary.squeeze(Path(layer.where).stem))
    usual = usual if usual and "switch" not in Path(layer.where).stem.lower() else "LBS"
    said = {"fuse": "a fuse", "CB": "a breaker", "DS": "a disconnector"}
    layer.assume(
        kind.isna().to_numpy(),
        f"no kind is given for {{}}, so {said.get(usual, 'a load-break switch')} is assumed.",
    )
    kind = kind.where(kind.notna(), usual)
    words = zip(layer.words("type"), layer.words("name").mask(kind == "CB", ""), strict=True)
    bypass = np.array([bool(re.search(vocabulary.BYPASS, " ".join(x))) for x in words], dtype=bool)
    is_free = layer.flags("in_service", True) & ~layer.flags("locked", False)
    return pd.DataFrame(
        {
            "type": kind,
            "closed": read_closed(layer),
            "controllable": layer.flags("controllable", ~kind.isin(["fuse", "DS"])) & is_free,
            "protective": layer.flags("protective", kind.isin(["fuse", "CB"])),
            "line": layer.texts("line"),
            "bypass": bypass,
            "has_phases": layer.words("phases") != "",
            **layer.optional("switching_cost in_ka"),
            **_phases(layer),
        }
    )


def read_loads(layer: Attributes, utilization: float, power_factor: float) -> pd.DataFrame:
    """`p_mw` is NaN where a load has no size."""
    if len(layer) and "p_mw" not in layer and "sn_mva" not in layer:
        layer.found.errors.append(
            f"{layer.where} gives no load. Name or map a column as p_mw, kw or kva. It has"
            f" {name_some(layer.table.columns, 30) or 'none'}."
        )
    p_mw, q_mvar = (layer.numbers(key, -1e5, 1e5) for key in ("p_mw", "q_mvar"))
    size, cos_phi = layer.numbers("sn_mva", most=1e5), layer.numbers("cos_phi", most=1)
    by_size, no_factor = np.isnan(p_mw) & ~np.isnan(size), ~(cos_phi > 0)
    layer.assume(
        by_size,
        f"a load of {100 * utilization:g} % of the transformer's kVA is assumed for {{}}. Set"
        " utilization to change it.",
    )
    cos_phi = np.where(no_factor, power_factor, cos_phi)
    p_mw = np.where(by_size, size * utilization * cos_phi, p_mw)
    layer.assume(
        no_factor & (by_size | (np.isnan(q_mvar) & ~np.isnan(p_mw))),
        f"a power factor of {power_factor:g} is assumed for {{}}.",
    )
    layer.assume(
        (p_mw == 0) & (size > 0),
        "{} has a size, but a load of 0. If that stands for unknown, empty the cell.",
    )
    if "critical" not in layer:
        layer.refuse_unread(
            "critical",
            lambda title, words: "critical" in title and any(map(vocabulary.YES_NO.get, words)),
        )
    layer.assume(p_mw < 0, "the load of {} is negative, and is taken as generation.")
    table = pd.DataFrame(
        {
            "p_mw": p_mw,
            "q_mvar": np.where(np.isnan(q_mvar), p_mw * np.tan(np.arccos(cos_phi)), q_mvar),
            "sn_mva": size,
            "in_service": layer.flags("in_service", True),
            **layer.optional("scaling customers shed_cost_per_mwh"),
            **_phases(layer),
        }
    )
    return table.assign(critical=layer.flags("critical", False)) if "critical" in layer else table


def read_sources(layer: Attributes) -> pd.DataFrame:
    vm_pu = layer.numbers("vm_pu", most=2)
    layer.assume(~(vm_pu > 0), "a voltage of 1.0 pu is assumed for {}.")
    limits = "max_p_mw min_p_mw max_q_mvar min_q_mvar energy_cost_per_mwh"
    return pd.DataFrame(
        {
            "vm_pu": np.where(vm_pu > 0, vm_pu, 1.0),
            "vn_kv": layer.numbers("vn_kv", most=800),
            "in_service": layer.flags("in_service", True),
            **layer.optional(limits, -1e12),
        }
    )
