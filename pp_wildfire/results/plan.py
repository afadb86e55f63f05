"""`SwitchingPlan`: what to switch, what it costs, and how far that is proven."""

import html
import math
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pp_wildfire.analysis.recheck import doubts, refuse_closing_onto
from pp_wildfire.converter.checks import check_net
from pp_wildfire.converter.fast_trip import read_fast_trip, write_fast_trip
from pp_wildfire.converter.faults import read_faulted, write_faulted
from pp_wildfire.converter.files import write_net
from pp_wildfire.converter.state import Opened, copy_net, fingerprint, read_state, write_back
from pp_wildfire.errors import InputError, name_some
from pp_wildfire.io.writing import results_in, write_text
from pp_wildfire.model.headline import Headline
from pp_wildfire.model.options import Options
from pp_wildfire.model.record import AcCheck, MapData, Outcome, Reasons, Sequence, keys_of
from pp_wildfire.model.restoration import Restoration
from pp_wildfire.model.result import Costs
from pp_wildfire.operations.outages import interrupted
from pp_wildfire.powerflow.checker import AcChecker
from pp_wildfire.powerflow.engines import engine_for
from pp_wildfire.report import crews, dss, exports, page, text
from pp_wildfire.report.islands import empty_stores_of_plan
from pp_wildfire.report.places import with_names
from pp_wildfire.report.sheets import SHUTOFF_LISTS, make_sheets
from pp_wildfire.results import storage

if TYPE_CHECKING:
    from pandapower import pandapowerNet

PathLike = str | os.PathLike[str]


def _found(name: str, doc: str) -> Any:
    return property(lambda plan: getattr(plan._outcome, name), doc=doc)


def _named(switches: Opened, settings: Opened) -> list[str]:
    return [
        f"{words}{table} {element}"
        for words, keys in (("", switches), ("the fast_trip of ", settings))
        for table, element in sorted(keys)
    ]


class SwitchingPlan:
    """The result of `optimize_switching`, `evaluate_switching` or `read_plan`.

    By default the search has checked the steps. Their tables and the report need further solves,
    which run when first asked for, on a private copy of the net, and outside `time_limit_s`.
    """

    status: str = _found(
        "status", '"optimal" if the gap is proven within max_gap, else "feasible".'
    )
    lower_bound: float = _found("lower_bound", "Never above the cost of any admissible plan.")
    gap: float = _found("gap", "Objective less bound, over the objective less the energy bill.")
    baseline_objective: float | None = _found(
        "baseline_objective", "The present state's, if admissible."
    )
    costs: Costs = _found("costs", "energy, shedding, switching, worst_case and ignition.")
    expected_loss_mwh: float = _found(
        "expected_loss_mwh", "Load cut off or shed after failures, at worst."
    )
    baseline_loss_mwh: float | None = _found(
        "baseline_loss_mwh", "The same before the plan, if radial."
    )
    expected_ignitions: float = _found("expected_ignitions", "The fires that faults start.")
    headline: Headline | None = _found(
        "headline", "Faults, ignitions, customer-hours and money, before and after."
    )
    shut_off_mw: float = _found("shut_off_mw", "Load that is cut or shed before any failure.")
    customers_shut_off: float = _found("customers_shut_off", "The customers of that load.")
    repair_cost: float = _found("repair_cost", "Its cost above a plan that failed in AC.")
    actions: pd.DataFrame = _found("actions", "table, element, name and action.")
    settings: pd.DataFrame = _found("settings", "The same for the changes to and from fast trip.")
    res_line: pd.DataFrame = _found("res_line", "State, linear flow and failure probability.")
    res_bus: pd.DataFrame = _found("res_bus", "supplied, the linear vm_pu, and shed_mw.")
    res_load: pd.DataFrame = _found("res_load", "Each load's supply, and its chance of losing it.")
    ac_with_shedding: AcCheck | None = _found("ac_with_shedding", "With partial shedding applied.")
    iterations: pd.DataFrame = _found("iterations", "The log of method='decomposition'.")
    time_s: float = _found("time_s", "How long the call took.")

    def __init__(
        self,
        outcome: Outcome,
        in_full: Callable[[Reasons, str], Reasons] | None = None,
        switched_net: Callable[[], "pandapowerNet"] | None = None,
        **parts: Any,
    ) -> None:
        self._outcome, self._in_full, self._switched_net = outcome, in_full, switched_net
        self._asked: set[str] = set()
        self._parts = parts  # each is its value, or a function that works it out

    def _part(self, name: str) -> Any:
        if callable(self._parts[name]):
            self._parts[name] = self._parts[name]()
        return self._parts[name]

    def _with(self, sequence: Callable[[], Sequence], **changes: Any) -> "SwitchingPlan":
        """The same setting as a part of a schedule, with other steps and fields of its outcome."""
        parts: dict[str, Any] = {name: partial(self._part, name) for name in self._parts}
        parts |= {"sequence": sequence, "restoration": None}
        return SwitchingPlan(replace(self._outcome, **changes), None, self._switched_net, **parts)

    @cached_property
    def _sequence(self) -> Sequence:
        return self._part("sequence").ending_in(self._outcome.ac.failure)

    @property
    def map_data(self) -> MapData:
        """The tables behind the report's map: buses, lines and switches, before and after."""
        return self._part("picture")

    @property
    def _reasons(self) -> Reasons:
        return self._part("reasons")

    def _reason(self, name: str) -> pd.DataFrame:
        if name in self._reasons.cut_short and name not in self._asked:
            self._asked.add(name)
            if self._in_full:
                self._parts["reasons"] = self._in_full(self._reasons, name)
            else:
                warnings.warn(
                    f"{name} was not worked out in full for this plan. Call optimize_switching,"
                    f" and read its {name} before you save the plan.",
                    stacklevel=3,
                )
        return getattr(self._reasons, name)

    @property
    def _whole(self) -> Outcome:
        """The outcome with what the steps add to it."""
        return replace(self._outcome, ac=self.ac, warnings=self.warnings)

    @property
    def ac(self) -> AcCheck:
        """The AC check of the net as it is written back, and of each step there and back."""
        final, unsafe = self._outcome.ac, self._sequence.unsafe_step
        if final.ok is None and not unsafe:
            return final
        return replace(final, steps_ok=not unsafe, unsafe_step=unsafe)

    @property
    def baseline_ignitions(self) -> float | None:
        """The fires that start without the plan. None if the present state has a loop."""
        before = self.headline and self.headline.before
        return before.ignitions if before else None

    @property
    def ok(self) -> bool | None:
        """Whether it is safe to carry out, steps and way back included. None if not checked."""
        return False if self.ac.fails else self.ac.ok

    @property
    def warnings(self) -> list[str]:
        """All that a reader of the plan should know."""
        work = self.restoration if len(self._outcome.islands) else None
        empty = empty_stores_of_plan(self._outcome, work)
        return [*empty, *self._sequence.warnings, *self._outcome.warnings]

    @property
    def objective(self) -> float:
        """The sum of `costs`. Never below the plan's true worst-case cost."""
        return self.costs.total

    @property
    def made_at(self) -> datetime | None:
        """When the plan was made, in UTC. None for a file of format 1."""
        return datetime.fromisoformat(self._outcome.made_at) if self._outcome.made_at else None

    @property
    def steps(self) -> pd.DataFrame:
        """The actions in a safe order, each with the AC state after it and a note."""
        return self._sequence.steps

    @property
    def way_back(self) -> pd.DataFrame:
        """The steps back to the normal state. Of a schedule's plans, only the last has them."""
        return self._sequence.way_back

    @property
    def restoration(self) -> Restoration | None:
        """The crews' patrols and the order of work, in hours from the all-clear.

        None for a period of a schedule, which has its own, and for a file of format 1 or 2.
        """
        return self._part("restoration")

    @cached_property
    def sheets(self) -> dict[str, pd.DataFrame]:
        """For crews: "steps", "restoring", "patrols", "crews", and a shutoff's three lists.

        Those are "dead_lines", "isolation_points" and "customers", which has all whom a step
        cuts off.
        """
        return make_sheets(self._whole, self._sequence, self.map_data, self.restoration)

    @property
    def customers_interrupted(self) -> float:
        """Those whom a step cuts off until a later one, there or back, besides those shut off."""
        return float(interrupted(self.res_load, self._sequence)["customers"].sum())

    @property
    def transfers(self) -> pd.DataFrame:
        """For each group of steps: the load moved, the lines relieved, and what that saves."""
        return self._sequence.transfers

    @property
    def islands(self) -> pd.DataFrame:
        """Each unit that feeds an island after the plan: its load, customers and `lasts_h`."""
        # A file holds no infinity.
        return self._outcome.islands.fillna(dict.fromkeys(("stored_mwh", "lasts_h"), math.inf))

    @property
    def zones(self) -> pd.DataFrame:
        """The protection zones after the plan, by falling expected loss. Empty with "ideal"."""
        return self.map_data.protection_zones

    @property
    def fast_trips(self) -> pd.DataFrame:
        """Each device with the setting: what it covers, the ignitions avoided, and its outages."""
        return self.map_data.fast_trips

    @property
    def by_actions(self) -> pd.DataFrame:
        """The best plan of the linear model for each smaller number of actions."""
        return self._reason("by_actions")

    @property
    def beta_range(self) -> pd.DataFrame:
        """Down and up: the scale of beta to which the plan holds, and one at which it changes."""
        return self._reason("beta_range")

    def _states(self) -> tuple[Opened, Opened]:
        return self._outcome.opened, self._outcome.opened ^ self._outcome.moved

    def apply(self, net: "pandapowerNet") -> None:
        """Set switches and `fast_trip`, and refresh `net.res_*`. Refuses any other net or state.

        The steps are checked again on the net as it is now. A `UserWarning` says what fails.
        A plan of `restore_supply` marks its lines as `faulted`. One that would energize a line
        with that mark is refused.
        """
        self._switch(net, *self._states(), 1)

    def revert(self, net: "pandapowerNet") -> None:
        """Undo `apply`."""
        self._switch(net, *self._states()[::-1], -1)

    def _switch(self, net: "pandapowerNet", start: Opened, target: Opened, way: int) -> None:
        check_net(net)
        if fingerprint(net) != self._outcome.fingerprint:
            raise InputError(
                "This plan was made for another net: the equipment differs. Plan this net afresh."
            )
        before = keys_of(self._outcome.fast_trip_before)
        trip_start, trip_target = (before, before ^ keys_of(self.settings))[::way]
        now, trip_now = read_state(net), read_fast_trip(net)
        marked, own_faults = read_faulted(net), set(self._outcome.faulted)
        new_faults = own_faults - set(self._outcome.faulted_before)
        faulted = marked | own_faults if way > 0 else marked - new_faults
        if (now, trip_now) == (target, trip_target):
            write_faulted(net, faulted)
            return
        if (now, trip_now) != (start, trip_start):
            moved = min(
                _named(now ^ start, trip_now ^ trip_start),
                _named(now ^ target, trip_now ^ trip_target),
                key=len,
            )
            raise InputError(
                f"The net is neither in the state before the plan nor after it: {name_some(moved)} "
                "has moved. Restore it, or plan afresh."
            )
        refuse_closing_onto(net, faulted - own_faults, self.steps[::way])
        options = self._outcome.options
        limits = {name: options[name] for name in ("max_loading_percent", "min_vm_pu", "max_vm_pu")}
        own = copy_net(net)
        checker = AcChecker(
            own, engine_for(own), Options(**limits, duration_h=options["duration_h"])
        )
        kept = (self.res_bus["supplied"] | (way < 0))[net.bus.index]
        if found := list(doubts(checker, start, self.steps[::way], kept, options["ac"] != "off")):
            warnings.warn(
                f"On the net as it is now, this switching is not safe: {'; '.join(found)}. "
                "Plan afresh before you move real switches.",
                stacklevel=3,
            )
        flow = checker.flow(target)
        write_back(net, target, flow.results if flow else {})
        write_fast_trip(net, trip_target)
        write_faulted(net, faulted)

    def write(self, folder: PathLike, *, links: Mapping[str, str] | None = None) -> None:
        """Write all that `pp-wildfire run` does, in place of an earlier run's files.

        A plan that was read from a file has no net, and writes no net.json.
        """
        with results_in(folder) as scratch:
            if self._switched_net:
                write_net(self._switched_net(), scratch / "net.json")
            self._write_records(scratch)
            exports.write_lists(scratch, self.sheets, ["restoring", "patrols", "crews"])
            self.to_excel(scratch / "actions.xlsx")
            self.to_html(scratch / "report.html", links=links)
            if self.map_data.crs:
                self.to_gis(scratch / "lines.gpkg")

    def _write_records(self, folder: Path) -> None:
        """The part of `write` that a study keeps for each period."""
        self.to_json(folder / "plan.json")
        self.to_csv(folder / "actions.csv")
        exports.write_lists(folder, self.sheets, SHUTOFF_LISTS)
        if self._outcome.dss_commands is not None:
            self.to_dss(folder / "switching.dss")

    def to_json(self, path: PathLike) -> None:
        """Save the whole plan, for `read_plan`."""
        write_text(
            path, storage.dumps("plan", self._stored(), fingerprint=self._outcome.fingerprint)
        )

    def _stored(self) -> dict[str, Any]:
        parts = {name: self._part(name) for name in self._parts}
        return {"outcome": replace(self._outcome, ac=self.ac)} | parts

    def to_html(
        self, path: PathLike, *, period: str = "", links: Mapping[str, str] | None = None
    ) -> None:
        """Write the report: one page that works offline.

        Args:
            path: The file.
            period: The name of the period that the plan is for.
            links: Other pages, as a label and a path relative to this one.
        """
        write_text(path, self._page(period, links))

    def to_csv(self, path: PathLike) -> None:
        """Write the switching sheet."""
        exports.write_csv(path, self.sheets["steps"])

    def to_excel(self, path: PathLike) -> None:
        """Write the `sheets`, the transfers, the loads and the warnings."""
        exports.write_workbook(path, self._whole, self._sequence, self.sheets, self.map_data)

    def to_gis(self, path: PathLike) -> None:
        """Write lines and switches as .gpkg, .shp or .geojson. Only .gpkg is a single file."""
        exports.write_plan_layers(path, self.map_data, self._sequence, text.safety(self.ac))

    def to_dss(self, path: PathLike) -> None:
        """Write commands that carry out the plan when redirected after the OpenDSS master."""
        if (commands := self._outcome.dss_commands) is None:
            raise InputError("This plan is not for a net from OpenDSS. Use to_csv for its steps.")
        write_text(path, dss.switching_script(self._whole, commands, self.steps))

    def _page(self, period: str = "", links: Mapping[str, str] | None = None) -> str:
        parts = self._part("remark"), self._sequence, self.map_data, self._reasons
        return page.render(self._whole, *parts, self.restoration, self.sheets, period, links or {})

    def __str__(self) -> str:
        named = [with_names(self.map_data, each) for each in self.warnings]
        waiting = interrupted(self.res_load, self._sequence)
        work = self.restoration if len(self._sequence.patrols) else None
        remark = self._part("remark") or crews.summary(work, self._outcome.options)
        return text.summary(replace(self._whole, warnings=named), remark, waiting)

    def __repr__(self) -> str:
        return f"<SwitchingPlan: {text.verdict(self._whole)}>"

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles and script out of the notebook.
        return (
            '<div><iframe sandbox="allow-scripts" title="Switching plan"'
            f' srcdoc="{html.escape(self._page())}"'
            ' style="width:100%;height:720px;border:0"></iframe></div>'
        )


def read_plan(path: PathLike) -> SwitchingPlan:
    """Read a plan that `to_json` saved, report included."""
    with storage.opened(Path(path), "plan") as stored:
        parts = storage.plan_parts(stored["plan"])
        if stored["fingerprint"] != parts["outcome"].fingerprint:
            raise ValueError("the fingerprint is another net's")
    return SwitchingPlan(**parts)
