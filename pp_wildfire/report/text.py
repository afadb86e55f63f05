"""The plan in a few lines."""

import textwrap

from pp_wildfire.model.record import AcCheck, Outcome, name_violations

STAYS_LIVE = "Rerouting lowers the flow on lines in the fire area. It leaves them energized."


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def verdict(outcome: Outcome) -> str:
    ac, proof = outcome.ac, "proven" if outcome.status == "optimal" else "not proven"
    if ac.ok is None:
        found = f"FAILS, since {ac.unsafe_step}" if ac.unsafe_step else "not checked in AC"
    elif ac.ok and ac.unsafe_step:
        found = f"FAILS the AC check, since {ac.unsafe_step}"
    else:
        found = "passes the AC check" if ac.ok else "FAILS the AC check"
    actions = count(len(outcome.actions), "action")
    return f"{actions}, {found}, {proof} optimal (gap {100 * outcome.gap:.2f} %)"


def ac_findings(ac: AcCheck) -> str:
    if ac.ok is None:
        return "The AC check was off."
    found = [] if ac.converged else ["the power flow does not converge"]
    if ac.unsupplied_mw:
        found.append(f"{ac.unsupplied_mw:.3g} MW is unsupplied")
    bad = ac.violations[~ac.violations["tolerated"]]
    if len(bad):
        found.append(f"{count(len(bad), 'violation')} ({name_violations(bad)})")
    if old := len(ac.violations) - len(bad):
        found.append(f"{count(old, 'violation')} that the net had before, and no worse")
    error = (
        ""
        if ac.max_vm_error_pu is None
        else f" Linear voltages are within {ac.max_vm_error_pu:.4f} pu of AC."
    )
    state = "AC, final state" if ac.unsafe_step else "AC"
    return f"{state}: {'; '.join(found) or 'no violation'}.{error}"


def protection(outcome: Outcome) -> str:
    if outcome.options.get("protection") == "devices":
        return "Protection: devices. A failure trips the next fuse, recloser or breaker upstream."
    return "Protection: ideal. A failure cuts off only what lies behind its line."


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
        f" {count(round(outcome.customers_shut_off), 'customer')}"
        if outcome.shut_off_mw > 0
        else "",
        (
            f"Objective: {_change(outcome.baseline_objective, outcome.costs.total, ',.1f')}; lower"
            f" bound {outcome.lower_bound:,.1f}"
        ),
        protection(outcome),
        ac_findings(outcome.ac),
        (
            f"With the shedding applied, {ac_findings(outcome.ac_with_shedding)}"
            if outcome.ac_with_shedding
            else ""
        ),
        STAYS_LIVE if stays_live(outcome) else "",
        *(f"Warning: {warning}" for warning in outcome.warnings),
    ]
    return "\n".join(
        textwrap.fill(line, 100, subsequent_indent="  ", break_on_hyphens=False)
        for line in lines
        if line
    )
