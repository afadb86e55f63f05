"""The plan in a few lines."""

import math
import textwrap

import pandas as pd

from pp_wildfire.model.record import AcCheck, Outcome, keys_of, name_violations
from pp_wildfire.report.headline import in_lines

STAYS_LIVE = (
    "Rerouting lowers the flow on lines in the fire area. Unless it opens both ends, it leaves them"
    " energized."
)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def safety(ac: AcCheck) -> str:
    """The verdict on the final state and the steps, with its cause."""
    if ac.failure:
        return f"FAILS the AC check, since the final state {ac.failure}"
    if ac.unsafe_step:
        return f"FAILS{'' if ac.ok is None else ' the AC check'}, since {ac.unsafe_step}"
    return "passes the AC check" if ac.ok else "not checked in AC"


def verdict(outcome: Outcome) -> str:
    proof = "proven" if outcome.status == "optimal" else "not proven"
    actions = count(len(outcome.actions), "action")
    if len(outcome.settings):
        actions += f" and {count(len(outcome.settings), 'fast-trip setting')}"
    if len(outcome.islands):
        actions += f", {count(len(outcome.islands), 'island')}"
    return f"{actions}, {safety(outcome.ac)}, {proof} optimal (gap {100 * outcome.gap:.2f} %)"


def unfinished(status: str, warnings: list[str], acts: bool) -> str:
    """What to say where an unproven result could be taken for the last word."""
    was_cut_short = any("Time ran out" in each for each in warnings)
    is_unproven = any("not proven optimal" in each for each in warnings)  # so it was searched
    if status == "optimal" or not (was_cut_short or (is_unproven and not acts)):
        return ""
    found = "A better plan may exist" if acts else "That no switch moves does not mean none should"
    return f"The search is unfinished. {found}. A longer time_limit_s gives it more time."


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
    headline = outcome.headline  # before there was one, ignitions counted by fire weight
    return bool(
        (headline.after.weighted_faults if headline else outcome.expected_ignitions) > 0
        and len(outcome.actions)
        and outcome.options["shutoff"] == "none"
    )


def _change(before: float | None, after: float, digits: str) -> str:
    return (
        f"{after:{digits}}"
        if before is None
        else f"{before:{digits}} before, {after:{digits}} after"
    )


def summary(outcome: Outcome, remark: str, interrupted: pd.DataFrame) -> str:
    lines = [f"Switching plan: {verdict(outcome)}"]
    lines.append(unfinished(outcome.status, outcome.warnings, len(outcome.actions) > 0))
    lines += in_lines(outcome.headline)
    off = "Left off" if outcome.faulted else "Shut off beforehand"
    changes = [*outcome.settings.itertuples(), *outcome.actions.itertuples()]
    lines += [
        f"  {row.action:5} {row.table} {row.element}"
        + (f" ({' '.join(row.name.split())})" if row.name else "")
        for row in changes[:30]
    ]
    if len(changes) > 30:
        lines.append(f"  and {len(changes) - 30} more")
    lines += [
        f"Island of {row.table} {row.element}{f' ({row.name!r})' if row.name else ''}:"
        f" {row.load_mw:,.3f} MW, {count(round(row.customers), 'customer')}"
        + (f", for {row.lasts_h:,.1f} h at most" if math.isfinite(row.lasts_h) else "")
        for row in outcome.islands.itertuples()
    ]
    if len(changes) > 1 or outcome.moved - keys_of(outcome.actions):
        lines.append("This list is not the order. Follow the steps in plan.steps or the report.")
    lines += [
        remark,
        (
            "Expected MWh lost to failures, at worst:"
            f" {_change(outcome.baseline_loss_mwh, outcome.expected_loss_mwh, ',.3f')}"
        ),
        f"{off}: {outcome.shut_off_mw:,.3f} MW,"
        f" {count(round(outcome.customers_shut_off), 'customer')}"
        if outcome.shut_off_mw > 0
        else "",
        f"Interrupted by the steps: {interrupted['p_mw'].sum():,.3f} MW,"
        f" {count(round(interrupted['customers'].sum()), 'customer')}"
        if len(interrupted)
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
    return wrapped(lines)


def wrapped(lines: list[str]) -> str:
    return "\n".join(
        textwrap.fill(line, 100, subsequent_indent="  ", break_on_hyphens=False)
        for line in lines
        if line
    )
