"""The plan in a few lines."""

import textwrap

from pp_wildfire.errors import name_some
from pp_wildfire.model.record import AcCheck, Outcome

STAYS_LIVE = "Rerouting lowers the flow on lines in the fire area. It leaves them energized."


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def verdict(outcome: Outcome) -> str:
    proof = "proven optimal" if outcome.status == "optimal" else "not proven optimal"
    ac = {True: "passes the AC check", False: "FAILS the AC check", None: "not checked in AC"}[
        outcome.ac.ok
    ]
    return f"{count(len(outcome.actions), 'action')}, {ac}, {proof} (gap {100 * outcome.gap:.2f} %)"


def ac_findings(ac: AcCheck) -> str:
    if ac.ok is None:
        return "The AC check was off."
    found = [] if ac.converged else ["the power flow does not converge"]
    if ac.unsupplied_mw:
        found.append(f"{ac.unsupplied_mw:.3g} MW is unsupplied")
    bad = ac.violations[~ac.violations["tolerated"]]
    if len(bad):
        each = (
            f"{row.table} {row.element} {row.quantity} {row.value:.4g} against {row.limit:.4g}"
            for row in bad.itertuples()
        )
        found.append(f"{count(len(bad), 'violation')} ({name_some(each, 3)})")
    if old := len(ac.violations) - len(bad):
        found.append(f"{count(old, 'violation')} that the net had before, and no worse")
    error = (
        ""
        if ac.max_vm_error_pu is None
        else f" Linear voltages are within {ac.max_vm_error_pu:.4f} pu of AC."
    )
    return f"AC: {'; '.join(found) or 'no violation'}.{error}"


def stays_live(outcome: Outcome) -> bool:
    return bool(
        outcome.expected_ignitions > 0
        and len(outcome.actions)
        and outcome.options["shutoff"] == "none"
    )


def _change(before: float | None, after: float, digits: str) -> str:
    return (
        f"{after:{digits}}"
        if before is None
        else f"{before:{digits}} before, {after:{digits}} after"
    )


def summary(outcome: Outcome, remark: str) -> str:
    lines = [f"Switching plan: {verdict(outcome)}"]
    lines += [
        f"  {row.action:5} {row.table} {row.element}"
        + (f" ({' '.join(row.name.split())})" if row.name else "")
        for row in outcome.actions.head(30).itertuples()
    ]
    if len(outcome.actions) > 30:
        lines.append(f"  and {len(outcome.actions) - 30} more")
    if len(outcome.actions) > 1:
        lines.append("This list is not the order. Follow the steps in plan.steps or the report.")
    lines += [
        remark,
        (
            "Expected MWh lost to failures, at worst:"
            f" {_change(outcome.baseline_loss_mwh, outcome.expected_loss_mwh, ',.3f')}"
        ),
        f"Shut off beforehand: {outcome.shut_off_mw:,.3f} MW,"
        f" {count(round(outcome.customers_shut_off), 'customer')}" * (outcome.shut_off_mw > 0),
        (
            f"Objective: {_change(outcome.baseline_objective, outcome.costs.total, ',.1f')}; lower"
            f" bound {outcome.lower_bound:,.1f}"
        ),
        ac_findings(outcome.ac),
        (
            f"With the shedding applied, {ac_findings(outcome.ac_with_shedding)}"
            if outcome.ac_with_shedding
            else ""
        ),
        STAYS_LIVE * stays_live(outcome),
        *(f"Warning: {warning}" for warning in outcome.warnings),
    ]
    return "\n".join(
        textwrap.fill(line, 100, subsequent_indent="  ", break_on_hyphens=False)
        for line in lines
        if line
    )
