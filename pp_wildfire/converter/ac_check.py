"""Judging AC power flows against the net's limits, and against the state before."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_wildfire.converter.columns import Columns, names_of
from pp_wildfire.converter.convert import Conversion
from pp_wildfire.converter.edges import loading_limit
from pp_wildfire.converter.injections import SOURCE_LIMITS, voltage_limits
from pp_wildfire.converter.power_flow import Results
from pp_wildfire.converter.state import Opened
from pp_wildfire.model.options import Options
from pp_wildfire.model.record import AcCheck
from pp_wildfire.model.result import PricedSetting

VIOLATION_COLUMNS = {
    **{"case": object, "table": object, "element": int, "name": object, "quantity": object},
    **{"value": float, "limit": float, "before": float, "existed_before": bool, "tolerated": bool},
}
_NOISE = 1e-7  # relative: what two converged power flows can differ by


def unchecked() -> AcCheck:
    return AcCheck(
        None, None, pd.DataFrame(columns=list(VIOLATION_COLUMNS)).astype(VIOLATION_COLUMNS)
    )


@dataclass(frozen=True)
class _Limit:
    table: str
    column: str  # of the result table
    sign: int  # 1 for an upper limit
    values: np.ndarray

    def read(self, results: Results | None) -> np.ndarray:
        frame = (results or {}).get(f"res_{self.table}")
        if frame is None or self.column not in frame:
            return np.full(len(self.values), np.nan)
        return frame[self.column].to_numpy(dtype=float)


class AcJudge:
    """Checks settings of one conversion. Flows are kept, so none is run twice."""

    def __init__(
        self, conversion: Conversion, options: Options, normal: Opened | None = None
    ) -> None:
        self._conversion, self._options, net = conversion, options, conversion.net
        self._normal = conversion.flow.state if normal is None else normal
        self._flows: dict[tuple[Opened, tuple[float, float]], Results | None] = {}
        low, high = voltage_limits(net, options, [])
        self._limits = [_Limit("bus", "vm_pu", -1, low), _Limit("bus", "vm_pu", 1, high)]
        for table in ("line", "trafo", "trafo3w", "switch"):
            self._limits.append(
                _Limit(table, "loading_percent", 1, loading_limit(Columns(net, table, []), options))
            )
        for name, none in SOURCE_LIMITS.items():
            values = Columns(net, "ext_grid", []).numbers(name, none, infinite=True)
            self._limits.append(_Limit("ext_grid", name[4:], int(np.sign(none)), values))

    def flow(self, state: Opened, scales: tuple[float, float] = (1.0, 1.0)) -> Results | None:
        if (state, scales) not in self._flows:
            if len(self._flows) > 40:
                self._flows.clear()
            self._flows[state, scales] = self._conversion.flow.run(state, scales)
        return self._flows[state, scales]

    def violations(
        self, results: Results, *earlier: Results | None, case: str = "as given"
    ) -> pd.DataFrame:
        """The broken limits. One is tolerated if an earlier flow broke it as much."""
        net, frames = self._conversion.net, [unchecked().violations]
        for limit in self._limits:
            value = limit.read(results)
            noise = _NOISE * np.maximum(np.abs(value), 1.0)
            broken = limit.sign * (value - limit.values) > noise
            if not broken.any():
                continue
            before = limit.sign * np.fmax.reduce(
                [limit.sign * limit.read(each) for each in earlier]
            )
            columns = {
                "case": case,
                "table": limit.table,
                "element": net[limit.table].index,
                "name": names_of(net, limit.table).to_numpy(),
                "quantity": limit.column,
                "value": value,
                "limit": limit.values,
                "before": before,
                "existed_before": limit.sign * (before - limit.values) > noise,
                "tolerated": limit.sign * (value - before) <= noise,
            }
            frames.append(pd.DataFrame(columns)[broken])
        return pd.concat(frames[1:] or frames, ignore_index=True).astype(VIOLATION_COLUMNS)

    def unsupplied_mw(self, results: Results, among: np.ndarray | bool = True) -> float:
        """The load of the grid whose bus has no voltage."""
        loads = self._conversion.loads
        dead = results["res_bus"]["vm_pu"].isna().to_numpy()[loads["bus"]]
        return float(loads["p_mw"][dead & among].sum())

    def check(self, setting: PricedSetting, *, with_shedding: bool = False) -> AcCheck:
        """The verdict on the net as it would be written back, or with the shedding applied too."""
        conversion, state = self._conversion, self._conversion.state(setting.closed)
        cases = [(1.0, 1.0), *(() if with_shedding else self._options.check_cases)]
        flows = [
            conversion.flow.run(state, relief=self._relief(setting))
            if with_shedding
            else self.flow(state, scales)
            for scales in cases
        ]
        found = [unchecked().violations]
        for k, (scales, results) in enumerate(zip(cases, flows, strict=True)):
            name = "load × {:g}, generation × {:g}".format(*scales) if k else "as given"
            if results is not None:
                found.append(self.violations(results, self.flow(self._normal, scales), case=name))
        violations = pd.concat(
            [frame for frame in found if len(frame)] or found[:1], ignore_index=True
        )
        violations["tolerated"] &= self._options.limits == "no_worse"
        if flows[0] is None:
            return AcCheck(False, False, violations)
        linear = np.append(setting.vm_pu, np.nan)[conversion.node_of_bus]
        error = np.abs(flows[0]["res_bus"]["vm_pu"].to_numpy() - linear)
        dark = np.isfinite(linear) & np.isnan(error)
        converged = all(results is not None for results in flows)
        return AcCheck(
            bool(converged and not dark.any() and violations["tolerated"].all()),
            converged,
            violations,
            float(np.nanmax(error, initial=0.0)),
            self.unsupplied_mw(flows[0], setting.supplied[conversion.grid.loads.node]),
        )

    def _relief(self, setting: PricedSetting) -> Mapping[int, tuple[float, float]]:
        conversion, dispatch = self._conversion, setting.dispatch
        power = np.zeros((len(conversion.net.bus), 2))
        np.add.at(
            power,
            conversion.loads["bus"].to_numpy(),
            np.column_stack([dispatch.shed_mw, dispatch.shed_mvar]),
        )
        nodes, first = np.unique(conversion.node_of_bus, return_index=True)
        power[first[nodes >= 0]] -= np.column_stack([dispatch.surplus_mw, dispatch.surplus_mvar])[
            nodes[nodes >= 0]
        ]
        return {
            conversion.net.bus.index[k]: tuple(power[k]) for k in np.flatnonzero(power.any(axis=1))
        }
