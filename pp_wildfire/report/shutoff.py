"""What a plan leaves dead: the lines, the points that isolate them, and the customers."""

from collections import defaultdict
from functools import cached_property

import numpy as np
import pandas as pd

from pp_wildfire.model.graph import components
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.record import (
    MapData,
    Outcome,
    Sequence,
    is_setting,
    step_labels,
    typed_table,
)
from pp_wildfire.model.restoration import Restoration
from pp_wildfire.model.wiring import Key, Wiring
from pp_wildfire.operations.outages import interrupted, labeled, outages
from pp_wildfire.report.islands import bounding
from pp_wildfire.report.places import locate

FEEDS_BACK = "can feed back: disconnect it"
_POINTS = {"section": int, "table": object, "element": int, "state": object, "beyond": object}


class Shutoff:
    """A section is dead equipment up to the next open points. Those of the plan are listed."""

    def __init__(
        self, outcome: Outcome, sequence: Sequence, map_data: MapData, work: Restoration | None
    ) -> None:
        self._outcome, self._sequence, self._map = outcome, sequence, map_data
        lines, loads, patrols = map_data.lines, outcome.res_load, sequence.patrols
        is_later = patrols["step"] > sequence.steps_before + len(sequence.steps)
        later = patrols[patrols["way_back"] | is_later].drop_duplicates("line")
        self._restored = step_labels(later).set_axis(later["line"])
        self._supply, self._wait_h = labeled(sequence.supply), pd.Series(dtype=float)
        if work:
            self._wait_h = work.steps.query("period == 1").set_index("step")["hours"]
            back = work.patrols[work.patrols["step"].isin(self._wait_h.index)]
            self._restored = back.drop_duplicates("line").set_index("line")["step"]
            self._supply = work.supply
        self._points: list[tuple[int, str, int, str, str]] = []
        self._of_bus = pd.Series(0, map_data.buses.index)
        self._of_line = pd.Series(0, lines.index)
        asked = [str(each) for each in outcome.options["must_deenergize"]]
        self._asked = lines["name"].isin(asked) | lines.index.astype(str).isin(asked)
        concerned = ~lines["energized_after"] & (
            lines["energized_before"] | lines.index.isin(later["line"]) | self._asked
        )
        seeds = [("line", line) for line in lines.index[concerned]]
        seeds += [("bus", bus) for bus in loads["bus"][~loads["supplied"]]]
        if seeds:
            self._find_sections(seeds)
        if len(outcome.islands):
            self._find_boundaries()

    @cached_property
    def _wiring(self) -> Wiring:
        return Wiring(self._map.buses.index, self._map.lines, self._map.links, self._map.switches)

    def _find_boundaries(self) -> None:
        """Each island is one more section, and a live one."""
        wiring, opened = self._wiring, self._outcome.opened ^ self._outcome.moved
        cut, live = wiring.cut(opened), self._live(wiring, opened)
        part = components(wiring.size, wiring.element[~cut], wiring.bus[~cut])
        first = max(self._of_bus.max(), self._of_line.max()) + 1
        for number, unit in enumerate(self._outcome.islands.itertuples(), first):
            inside = part == part[wiring.nodes([("bus", unit.bus)])]
            ends = cut & (inside[wiring.element] != inside[wiring.bus])
            remark = bounding(f"{unit.table} {unit.element}")
            self._find_points(wiring, opened, number * inside, live, ends, remark)

    def _live(self, wiring: Wiring, opened: frozenset[Key]) -> Bools:
        """By node. Buses and lines are as the plan found them, and links follow their buses."""
        live = np.zeros(wiring.size, dtype=bool)
        live[wiring.buses] = self._outcome.res_bus["supplied"]
        live[wiring.element[live[wiring.bus] & ~wiring.cut(opened)]] = True
        live[wiring.lines] = self._map.lines["energized_after"]
        return live

    def _find_sections(self, seeds: list[Key]) -> None:
        wiring, opened = self._wiring, self._outcome.opened ^ self._outcome.moved
        live = self._live(wiring, opened)
        inside = ~live[wiring.element] & ~live[wiring.bus] & ~wiring.cut(opened)
        part = components(len(live), wiring.element[inside], wiring.bus[inside])
        number = np.zeros(len(live), dtype=int)
        listed = pd.unique(part[wiring.nodes(seeds)])
        number[listed] = np.arange(len(listed)) + 1
        section = number[part] * ~live
        self._of_bus[:], self._of_line[:] = section[wiring.buses], section[wiring.lines]
        self._find_points(wiring, opened, section, live, ~inside)

    def _find_points(
        self,
        wiring: Wiring,
        opened: frozenset[Key],
        section: np.ndarray,
        live: Bools,
        ends: Bools,
        remark: str = "",
    ) -> None:
        """`ends` are the terminals at which a section can end."""
        steps = self._sequence.steps[~is_setting(self._sequence.steps)]
        step_of = {(row.table, row.element): row.Index for row in steps.itertuples()}
        border = ends & (section[wiring.element] + section[wiring.bus] > 0)
        gates, holding = defaultdict(list), wiring.open_gates(opened) & border[wiring.gated]
        for terminal, gate in zip(wiring.gated[holding], wiring.gate[holding], strict=True):
            gates[terminal].append(wiring.key(gate))
        # An open link is dead itself, so look past it.
        near_live = live | (np.bincount(wiring.element, live[wiring.bus], wiring.size) > 0)
        for k in np.flatnonzero(border):
            sides = wiring.element[k], wiring.bus[k]
            element, bus = map(wiring.key, sides)
            # With nothing open there, it is a transformer or a bus that is out of service.
            for key in gates[k] or [bus if element[0] == "line" else element]:
                state = "already open" if key[0] == "switch" else "already out of service"
                state = f"opened in step {step_of[key]}" if key in step_of else state
                for own, other in (sides, sides[::-1]):
                    is_live = (near_live if key == wiring.key(other) else live)[other]
                    if section[own]:
                        beyond = "live" if is_live else "dead"
                        self._points.append((section[own], *key, state + remark, beyond))

    def dead_lines(self) -> pd.DataFrame:
        """A name may stand for several lines, so `live_km_of_name` says how much of it is live."""
        every, names = self._map.lines, self._map.buses["name"]
        lines, named = every[self._of_line > 0], every[every["name"] != ""]
        live_km = (named["length_km"] * named["energized_after"]).groupby(named["name"]).sum()
        columns = {
            "section": self._of_line[lines.index],
            "line": lines.index,
            "name": lines["name"],
            "from_bus": lines["from_bus"],
            "from_name": lines["from_bus"].map(names),
            "to_bus": lines["to_bus"],
            "to_name": lines["to_bus"].map(names),
            "length_km": lines["length_km"],
            "live_km_of_name": lines["name"].map(live_km).astype(float).fillna(0.0),
            "already_dead": ~lines["energized_before"],
            "must_deenergize": self._asked[lines.index],
            "restored_in": self._restored.reindex(lines.index, fill_value=""),
        }
        return pd.DataFrame(columns).sort_values("section", kind="stable", ignore_index=True)

    def isolation_points(self) -> pd.DataFrame:
        """With the generators that are inside a section."""
        generators = self._map.generators
        inside = [
            (self._of_bus[row.bus], row.table, row.element, FEEDS_BACK, "")
            for row in generators[generators["bus"].map(self._of_bus) > 0].itertuples()
            if row.table != "ext_grid"
        ]
        points = typed_table(sorted(self._points) + inside, _POINTS)
        # An open line has two ends. If either is live, that counts.
        points = points.drop_duplicates(["section", "table", "element"], keep="last")
        points = points.sort_values("section", kind="stable", ignore_index=True)
        return points.join(locate(self._map, points))

    def customers(self) -> pd.DataFrame:
        """Loads that are off, reduced or interrupted: critical ones, and then the largest first."""
        loads = self._outcome.res_load
        waits = loads.index.isin(interrupted(loads, self._sequence).index)
        supply = np.select([~loads["supplied"], waits], ["off", "interrupted"], "reduced")
        loads = loads.assign(supply=supply)[~loads["supplied"] | (loads["shed_mw"] > 1e-9) | waits]
        spells = outages(loads, self._supply)
        words = (
            spells["off_step"].replace("", "before")
            + " to "
            + spells["on_step"].replace("", "after")
        )
        places = locate(self._map, pd.DataFrame({"table": "bus", "element": loads["bus"]}))
        about = ["table", "element", "name", "customers", "customers_assumed", "critical", "supply"]
        table = loads[about].assign(
            off_in_steps=words.groupby(level=0).agg("; ".join).reindex(loads.index, fill_value=""),
            wait_h=spells["on_step"].map(self._wait_h).astype(float).groupby(level=0).max(),
            p_mw=loads["p_mw"],
            shed_mw=loads["shed_mw"],
            section=loads["bus"].map(self._of_bus).astype("Int64").mask(loads["supplied"]),
            bus=loads["bus"],
        )
        table = table.join(places.drop(columns="name"))
        order = ["critical", "customers"]
        return table.sort_values(order, ascending=False, kind="stable", ignore_index=True)
