"""The commands that start from a utility's own layers."""

import contextlib
import logging
import re
from argparse import Namespace
from itertools import chain
from pathlib import Path
from typing import Any

import pp_wildfire as ppw
from pp_wildfire.cli.arguments import BUILD_FLAGS, POINT_LAYERS
from pp_wildfire.cli.output import say
from pp_wildfire.converter.files import write_net
from pp_wildfire.converter.from_gis.problems import HARMLESS
from pp_wildfire.converter.from_gis.proposal import propose_mapping
from pp_wildfire.errors import InputError
from pp_wildfire.io.writing import refuse_overwriting, staged, write_text
from pp_wildfire.model.map_options import LAYER_ARGUMENTS, Layer
from pp_wildfire.report import assets, exports
from pp_wildfire.risk.maps.exposure import measure
from pp_wildfire.risk.wind.inspect import describe_file

_log = logging.getLogger(__name__)


def _given(arguments: Namespace, names: Any, prefix: str = "") -> dict[str, Any]:
    values = {name: getattr(arguments, prefix + name) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def _protect(outputs: list[Path], inputs: list[Any]) -> None:
    """FILE/LAYER counts as FILE, since an output may not hold an input."""
    refuse_overwriting(outputs, [Path(each) for each in inputs if each])


def exposure(arguments: Namespace) -> int:
    out = arguments.out if arguments.out.suffix else arguments.out / "exposure.gpkg"
    out = out.with_suffix(exports.check_gis_suffix(out))
    outputs = [out, out.with_suffix(".xlsx"), out.with_suffix(".png")]
    maps, times = arguments.risk, arguments.times or []
    _protect(outputs, [arguments.lines, *maps, *times, arguments.weights, arguments.times_weights])
    if (second := _given(arguments, LAYER_ARGUMENTS, "times_")) and not times:
        raise InputError("Flags for a second map were given without it. Add --times LAYER.")
    found = measure(
        arguments.lines,
        maps[0] if len(maps) == 1 else maps,
        [Layer(times, **second)] if times else [],
        **_given(arguments, [*LAYER_ARGUMENTS, "buffer_m", "net_crs"]),
    )
    totals = found.totals(arguments.by or ())
    for note in found.notes:
        _log.warning("warning: %s", note)
    with staged(out.parent) as scratch:
        assets.write_exposure(scratch / out.name, found, totals)
    say(totals.to_string(index=False, float_format="{:,.3f}".format, max_rows=40, max_cols=16))
    say(f"Wrote {out} and {outputs[1]}. Check {outputs[2]} by eye.")
    return 0


def inspect(arguments: Namespace) -> int:
    """A mapping that is already there may hold the user's work, so it is never replaced."""
    out, mapping = arguments.save_mapping, ""
    if out and out.exists():
        raise InputError(f"{out} exists. Choose another name for the proposed mapping.")
    say(describe_file(arguments.layer))
    with contextlib.suppress(InputError):  # a forecast's table is no layer
        mapping = propose_mapping(arguments.layer)
    if out and not mapping:
        raise InputError(f"{arguments.layer} holds no lines or equipment to map.")
    if out:
        write_text(out, mapping)
        say(f"\nWrote {out}. Check it, then pass it to build-net as --mapping.")
    elif mapping:
        say(f"\n{mapping}\nKeep this with --save-mapping FILE.")
    return 0


def _entries(entries: list[str] | None, flag: str, example: str) -> list[tuple[str, ...]]:
    """The role, the attribute and the rest of each."""
    found = []
    for entry in entries or ():
        match = re.fullmatch(r"(\w+)[.:](\w+)=(.*)", entry)
        if not match:
            raise InputError(f"{flag}: write {entry!r} like {example}.")
        found.append(match.groups())
    return found


def build_net(arguments: Namespace) -> int:
    """The status is 1 if the net is written, but a part is unsupplied, meshed or guessed."""
    file, problems = arguments.out / "net.json", arguments.out / "problems.gpkg"
    if arguments.out.suffix.lower() == ".json":
        file, problems = (
            arguments.out,
            arguments.out.with_name(f"{arguments.out.stem}_problems.gpkg"),
        )
    layers: dict[str, Any] = _given(arguments, POINT_LAYERS) | {
        "lines": [arguments.lines, *(arguments.more_lines or ())],
        "sources": [each for each in (arguments.source, *(arguments.sources or ())) if each],
    }
    _protect([file, problems], [arguments.conductors, arguments.mapping, *chain(*layers.values())])
    columns: dict[str, dict[str, str]] = {}
    for role, name, column in _entries(arguments.columns, "--columns", "lines.name=FACILITYID"):
        columns.setdefault(role, {})[name] = column
    values: dict[str, dict[str, dict[str, str]]] = {}
    example = "switches.closed=F:closed,A:open"
    for role, name, codes in _entries(arguments.values, "--values", example):
        pairs = [pair.rpartition(":") for pair in codes.split(",")]
        if not all(colon for _, colon, _ in pairs):
            raise InputError(f"--values: write {codes!r} like {example}.")
        own = values.setdefault(role, {}).setdefault(name, {})
        own |= {code: meaning for code, _, meaning in pairs}
    layers["sources"] = layers["sources"] or None
    net = ppw.build_net(**layers, columns=columns, values=values, **_given(arguments, BUILD_FLAGS))
    with staged(file.parent) as scratch:
        write_net(net, scratch / file.name)
        assets.write_problems(scratch / problems.name, net)
    load_mw, found = (net.load["p_mw"] * net.load["scaling"]).sum(), net["gis_problems"]["problem"]
    say(
        f"Wrote {file}: {len(net.line):,} lines of {net.line['length_km'].sum():,.2f} km,"
        f" {len(net.switch):,} switches of which {(~net.switch['closed']).sum():,} are open,"
        f" {len(net.load):,} loads of {load_mw:,.3f} MW, and {len(net.ext_grid):,} sources."
    )
    if len(net.trafo) + len(net.shunt):
        say(
            f"It has {len(net.controller):,} regulators, {len(net.trafo) - len(net.controller):,}"
            f" step-down transformers and {len(net.shunt):,} capacitors."
        )
    counts = ", ".join(f"{kind}: {count:,}" for kind, count in found.value_counts().items())
    say(f"Open {problems} over your layers ({counts})." if counts else "No problem was found.")
    return int(not found.isin(HARMLESS).all())
