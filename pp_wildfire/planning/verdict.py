"""The AC verdict on the state that a plan ends in."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_wildfire.converter.convert import Conversion
from pp_wildfire.model.record import AcCheck, no_violations
from pp_wildfire.model.result import PricedSetting
from pp_wildfire.planning.case import Case
from pp_wildfire.powerflow.engine import AS_GIVEN


@dataclass(frozen=True)
class Checked:
    setting: PricedSetting
    ac: AcCheck


def harm(ac: AcCheck) -> float:
    """How badly it fails; 0 if it passes."""
    if not ac.converged:
        return np.inf
    bad = ac.violations[~ac.violations["tolerated"]]
    return float((1 - bad["limit"] / bad["value"]).abs().sum()) + (not ac.ok) * 1e-9


def check(case: Case, setting: PricedSetting, *, with_shedding: bool = False) -> Checked:
    """The verdict on the net as it would be written back, or with the shedding applied too."""
    conversion, checker, engine = case.conversion, case.checker, case.conversion.engine
    if case.options.ac == "off":
        return Checked(setting, AcCheck(None, None, no_violations(), engine=engine.name))
    state = conversion.state(setting.closed)
    if with_shedding:
        flows = {AS_GIVEN: engine.solve(state, relief=_relief(conversion, setting))}
    else:
        flows = {each: checker.flow(state, each) for each in (AS_GIVEN, *case.options.check_cases)}
    found = []
    for scales, flow in flows.items():
        name = (
            "as given" if scales == AS_GIVEN else "load × {:g}, generation × {:g}".format(*scales)
        )
        if flow and checker.breaks_any(flow):  # only then is the normal state's flow needed
            found.append(
                checker.violations(flow, *checker.flows(case.references, scales), case=name)
            )
    violations = pd.concat([each for each in found if len(each)] or [no_violations()])
    violations["tolerated"] &= case.options.limits == "no_worse"
    violations.reset_index(drop=True, inplace=True)
    if (flow := flows[AS_GIVEN]) is None:
        return Checked(setting, AcCheck(False, False, violations, engine=engine.name))
    linear = np.append(setting.vm_pu, np.nan)[conversion.node_of_bus]
    dark, converged = np.isfinite(linear) & ~flow.supplied, all(flows.values())
    ac = AcCheck(
        bool(converged and not dark.any() and violations["tolerated"].all()),
        converged,
        violations,
        float(np.nanmax(np.abs(flow.results["res_bus"]["vm_pu"].to_numpy() - linear), initial=0.0)),
        conversion.demand_mw(dark),
        engine=engine.name,
    )
    return Checked(setting, ac)


def _relief(conversion: Conversion, setting: PricedSetting) -> pd.DataFrame:
    dispatch, buses = setting.dispatch, conversion.net.bus.index
    shed = conversion.loads[["table", "element"]].assign(
        bus=buses[conversion.loads["bus"]], p_mw=dispatch.shed_mw, q_mvar=dispatch.shed_mvar
    )
    nodes, first = np.unique(conversion.node_of_bus, return_index=True)
    nodes, first = nodes[nodes >= 0], first[nodes >= 0]
    absorbed = pd.DataFrame({"bus": buses[first], "table": "", "element": -1}).assign(
        p_mw=-dispatch.surplus_mw[nodes], q_mvar=-dispatch.surplus_mvar[nodes]
    )
    return pd.concat([shed, absorbed], ignore_index=True).query("p_mw != 0 or q_mvar != 0")
