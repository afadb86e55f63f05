"""A mapping for `build_net`, guessed from what a file's layers and columns hold."""

import json
import os
import re
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from pp_wildfire.converter.from_gis import vocabulary
from pp_wildfire.converter.from_gis.attributes import key_of
from pp_wildfire.converter.from_gis.vocabulary import DEVICES, SPELLINGS, squeeze
from pp_wildfire.converter.from_gis.wiring import tips_of
from pp_wildfire.geo.routes import LON_LAT
from pp_wildfire.geo.segments import ground_m, project
from pp_wildfire.io.datasets import open_datasets
from pp_wildfire.io.features import Features
from pp_wildfire.io.names import EMPTY, plain_name
from pp_wildfire.io.vector import VectorFile

UNFILLED = "fill in"
_HEAD = (
    "# A mapping for build-net, guessed from what the layers hold. Check each line and its unit,"
    f'\n# and replace each "{UNFILLED}".'
)
_ROLE_WORDS = {  # in a layer's name; the first that fits counts
    "regulators": "regul",
    "capacitors": "capac",
    "step_downs": "step",
    "switches": "switch|fuse|reclos|breaker|device",
    "loads": "load|transf|xfmr|customer",
    "sources": "source|substa|feeder",
}
_USUAL_KVA = [5, 10, 15, 25, 30, 37.5, 45, 50, 75, 100, 112.5, 150, 160, 167, 200, 225, 250, 300]
_USUAL_KVA += [315, 400, 500, 630, 750, 800, 1000, 1500]
_MOST_CODES = 20


@dataclass
class _Candidate:
    """A layer, with what is guessed of it so far."""

    name: str
    features: Features
    texts: pd.DataFrame  # NaN where a cell is empty
    dimension: int  # 0 for points, 1 for lines, 2 for areas and -1 for a table
    role: str = ""
    columns: dict[str, str] = field(default_factory=dict)

    @property
    def free(self) -> list[str]:
        taken = self.columns.values()
        return [name for name in self.texts if name not in taken and self.texts[name].count()]

    def numbers(self) -> pd.DataFrame:
        numbers = self.texts[self.free].apply(pd.to_numeric, errors="coerce")
        return numbers.loc[:, numbers.count() == self.texts[self.free].count()]

    def guess(self, spelling: str, fitting: list[str]) -> None:
        """The first of these columns, unless the attribute has one."""
        key = key_of(self.role, spelling)
        taken = {(key_of(self.role, each) or ("",))[0] for each in self.columns}
        if fitting and key and key[0] not in taken:
            self.columns[spelling] = fitting[0]


def propose_mapping(path: str | os.PathLike[str]) -> str:
    """The text of a mapping file. It is empty if nothing there looks like a utility's layers."""
    layers = _read(Path(path))
    lines = sorted((x for x in layers if x.dimension == 1), key=lambda x: -len(x.texts))
    rest = [each for each in layers if each.dimension != 1]
    if not any(each.dimension in (0, 1) for each in layers):
        return ""
    for layer in lines:
        _take_role(layer, "lines")
        _guess_lines(layer, rest)
    for layer in rest:
        if not layer.role:
            _guess_points(layer, lines)
    if any(each.role == "sources" and each.dimension < 2 for each in rest):
        for layer in (each for each in rest if each.dimension == 2):
            layer.role = ""  # the feeders' own starts say more than a footprint
    return _toml([*lines, *rest]) if any(each.role for each in layers) else ""


def _read(path: Path) -> list[_Candidate]:
    layers = []
    with open_datasets(path, tables=True) as found:
        vectors = [x for x in found if isinstance(x, VectorFile) and x.name != "layer_styles"]
        if all("Polygon" in each.shape for each in vectors):  # a map, which may be large
            return []
        for dataset in vectors:
            frame, name = dataset.read(), dataset.name
            if path.is_dir() and dataset.path != path:
                inner = dataset.path.is_relative_to(path)
                name = dataset.path.relative_to(path).as_posix() if inner else dataset.path.name
                if sum(each.path == dataset.path for each in found) > 1:
                    name += f"/{dataset.name}"
            features = Features(frame, frame.geometry.to_numpy(), name)
            texts = features.table.map(plain_name).astype(object)
            dimension = shapely.get_dimensions(features.shapes).max(initial=-1)
            layers.append(_Candidate(name, features, texts.mask(texts == EMPTY), dimension))
    return layers


def _take_role(layer: _Candidate, role: str) -> None:
    """The columns whose names we know come first, then those that hold phases."""
    layer.role = role
    known = [(hit, name) for name in layer.free if (hit := key_of(role, name))]
    for (key, spelling), name in sorted(
        known, key=lambda x: [*SPELLINGS[role][x[0][0]]].index(x[0][1])
    ):
        has_unit = len(set(SPELLINGS[role][key].values())) > 1 or "open" in spelling
        layer.guess(spelling if has_unit else key, [name])
    layer.guess("phases", [name for name in layer.free if _holds_phases(layer.texts[name])])


def _holds_phases(cells: pd.Series) -> bool:
    letters = [vocabulary.phase_letters(squeeze(each)) for each in cells.dropna().unique()[:30]]
    return all(letters) and "ABC" in letters


def _unique(layer: _Candidate) -> list[str]:
    return [name for name in layer.free if layer.texts[name].nunique() == len(layer.texts)]


def _guess_lines(layer: _Candidate, others: list[_Candidate]) -> None:
    shapes, texts = layer.features.shapes, layer.texts
    drawn = np.flatnonzero(shapely.get_num_coordinates(shapes) > 1)
    some = drawn[:: max(len(drawn) // 2000, 1)]
    reach = np.median(shapely.length(shapes[drawn])) / 50
    one, other = shapely.STRtree(shapes).query(shapes[some], "dwithin", reach)
    one, other = some[one][some[one] != other], other[some[one] != other]
    if len(one):
        # Lines that touch share a node, and mostly a circuit.
        varied = [name for name in layer.free if texts[name].nunique() > len(texts) / 3]
        shared = {}
        for pair in combinations(varied, 2):
            ends = texts[list(pair)].to_numpy()
            if (ends[:, 0] != ends[:, 1]).mean() > 0.9 and texts[pair[0]].isin(ends[:, 1]).any():
                shared[pair] = (ends[one, :, None] == ends[other, None]).any(axis=(1, 2)).mean()
        for pair in sorted((x for x in shared if shared[x] > 0.7), key=lambda x: -shared[x])[:1]:
            layer.guess("from_node", [pair[0]])
            layer.guess("to_node", [pair[1]])
        circuits = [
            name
            for name in layer.free
            if (texts[name].to_numpy()[one] == texts[name].to_numpy()[other]).mean() > 0.9
            and texts[name].nunique() > 1
            and any(name in each.texts for each in others)
        ]
        layer.guess("circuit", sorted(circuits, key=lambda name: -texts[name].nunique()))
    layer.guess("name", _unique(layer))
    if crs := layer.features.frame.crs:
        tips = project(tips_of(shapes[some]).reshape(-1, 2), crs, LON_LAT).reshape(-1, 2, 2)
        ratios = layer.numbers().iloc[some].rdiv(ground_m(tips) / 1000, axis=0).quantile(0.7)
        for spelling, km in SPELLINGS["lines"]["length_km"].items():
            layer.guess(spelling, list(ratios.index[(ratios / km).between(0.85, 1.05)]))
    for table in (each for each in others if each.dimension < 0):
        _guess_conductors(table, layer)


def _guess_conductors(table: _Candidate, lines: _Candidate) -> None:
    """A table with resistances, whose key is a column of the lines."""
    ohms = {
        part: [name for name in table.numbers() if re.match(f"(?i){part}1?([\\W_]|$)", name)]
        for part in "rx"
    }
    own = [lines.columns["std_type"]] if "std_type" in lines.columns else lines.free
    keys = [
        (key, name)
        for key in _unique(table)
        for name in own
        if lines.texts[name].dropna().isin(table.texts[key]).mean() > 0.9
    ]
    if ohms["r"] and keys:
        key, name = max(keys, key=lambda each: lines.texts[each[1]].nunique())
        lines.guess("std_type", [name])
        table.columns["std_type"] = key
        _take_role(table, "conductors")
        table.guess("r_ohm_per_km", ohms["r"])
        table.guess("x_ohm_per_km", ohms["x"])
        usual = table.numbers().median()
        table.guess("max_i_a", list(usual.index[usual.between(50, 1500)]))


def _node_columns(layer: _Candidate, lines: list[_Candidate]) -> list[str]:
    """The columns that hold the lines' nodes, the likeliest first."""
    ends = [
        x.texts[x.columns[end]]
        for x in lines
        for end in ("from_node", "to_node")
        if end in x.columns
    ]
    if not ends:
        return []
    known, titles = pd.concat(ends).unique(), [each.name for each in ends]
    share = {name: layer.texts[name].dropna().isin(known).mean() for name in layer.free}
    found = [name for name in share if share[name] > (0.3 if name in titles else 0.9)]
    taken = [name for each in lines for name in each.columns.values() if name not in titles]
    found = [name for name in found if name not in taken]
    return [name for name in found if name in titles] or found


def _guess_points(layer: _Candidate, lines: list[_Candidate]) -> None:
    nodes, texts, numbers = _node_columns(layer, lines), layer.texts, layer.numbers()
    circuits = [x for x in texts if any(each.columns.get("circuit") == x for each in lines)]
    plain = [x for x in layer.free if x not in (*nodes, *circuits) and not _holds_phases(texts[x])]
    sizes = [x for x in plain if x in numbers and numbers[x].isin(_USUAL_KVA).mean() > 0.7]
    states = [name for name in plain if texts[name].nunique() == 2]
    states.sort(key=lambda name: name in numbers)

    def has(role: str, *keys: str) -> bool:
        return any((key_of(role, name) or ("",))[0] in keys for name in texts)

    name = squeeze(layer.name)
    roles = [role for role, words in _ROLE_WORDS.items() if re.search(words, name)]
    by_content = {
        "step_downs": has("step_downs", "vn_lv_kv") and len(nodes) > 1,
        "loads": has("loads", "p_mw", "sn_mva") or (sizes and layer.dimension == 0),
        "capacitors": has("capacitors", "q_mvar"),
        "switches": has("switches", "closed") or (len(nodes) > 1 and states),
        "regulators": len(nodes) > 1,
        "sources": len(nodes) == 1 and layer.dimension < 0,
    }
    if layer.dimension == 2:
        by_content = {"sources": name.startswith("sub")}
    roles += [role for role, fits in by_content.items() if fits]
    if not roles or (layer.dimension < 0 and not nodes):
        return
    _take_role(layer, roles[0])
    ends = ("from_node", "to_node") if layer.role in DEVICES and len(nodes) > 1 else ("node",)
    for end, column in zip(ends, nodes, strict=False):
        layer.guess(end, [column])
    layer.guess("circuit", circuits)
    layer.guess("name", _unique(layer))
    if not has("loads", "p_mw"):
        layer.guess("kva", sizes)
    layer.guess(
        "vm_pu",
        [
            x
            for x in layer.numbers()
            if numbers[x].between(1.001, 1.1).any() and numbers[x].between(0.9, 1.1).all()
        ],
    )
    layer.guess("closed", states)
    layer.guess(
        "type", [x for x in plain if x in layer.free and 1 < texts[x].nunique() <= _MOST_CODES]
    )


def _codes(layers: list[_Candidate], spelling: str) -> list[str]:
    """The lines of a table of values for the switches' states or kinds, if any is unknown."""
    cells = [each.texts[each.columns[spelling]] for each in layers if spelling in each.columns]
    counts = pd.concat(cells).value_counts()
    if spelling == "type":
        unknown = [code for code in counts.index if not vocabulary.switch_type(squeeze(code))]
        meanings, hint = dict.fromkeys(unknown, f'"{UNFILLED}"'), vocabulary.KIND_EXAMPLES
    elif all(squeeze(code) in vocabulary.YES_NO | vocabulary.CLOSED for code in counts.index):
        return []
    elif len(counts) == 2 and counts.iloc[0] > 2 * counts.iloc[1]:
        meanings = dict(zip(counts.index, ('"closed"', '"open"'), strict=True))
        hint = "Most switches are taken to be closed"
    else:
        meanings, hint = dict.fromkeys(counts.index, f'"{UNFILLED}"'), "Open or Closed"
    rows = [f"{_quoted(code)} = {text}  # {counts[code]:,}" for code, text in meanings.items()]
    return ["", f"[values.switches.{spelling}]  # {hint}", *rows] if rows else []


def _quoted(value: object) -> str:
    """TOML's strings are written as JSON's."""
    return json.dumps(value, ensure_ascii=False)


def _toml(layers: list[_Candidate]) -> str:
    roles = {role: own for role in SPELLINGS if (own := [x for x in layers if x.role == role])}
    rows = [_HEAD]
    if len(layers) > 1 and "lines" in roles:
        rows += ["", "[layers]"]
        for role, own in roles.items():
            names = [each.name for each in own]
            rows.append(f"{role} = {_quoted(names if len(names) > 1 else names[0])}")
        rows += [f"# not used: {_quoted(each.name)}" for each in layers if not each.role]
    for role, own in roles.items():
        columns = {name: column for each in own[::-1] for name, column in each.columns.items()}
        rows += ["", f"[columns.{role}]", *(f"{k} = {_quoted(v)}" for k, v in columns.items())]
        if role == "switches":
            coded = [x for x in columns if (key_of(role, x) or ("",))[0] in ("closed", "type")]
            rows += [row for spelling in coded for row in _codes(own, spelling)]
    return "\n".join(rows) + "\n"
