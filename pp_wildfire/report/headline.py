"""The leading figures in words, for summaries and pages alike."""

from collections.abc import Sequence

import numpy as np

from pp_wildfire.errors import name_some
from pp_wildfire.model.headline import Figures, Headline


def figure(value: float | None) -> str:
    """Three digits, and never an exponent."""
    if value is None or np.isnan(value):
        return "–"
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return np.format_float_positional(value, 3, fractional=False, trim="-")


def _money(value: float) -> str:
    return f"{round(value):,}"


def _cells(figures: Figures, fire_is_priced: bool) -> dict[str, str]:
    return {
        "Faults": figure(figures.faults),
        "Ignitions": figure(figures.ignitions),
        "Customer-hours out": figure(figures.customer_hours),
        "Fire damage": _money(figures.fire_cost) if fire_is_priced else "not priced",
        "Lost load": _money(figures.outage_cost),
        "Switching": _money(figures.switching_cost),
        "Total cost": _money(figures.cost),
    }


def columns(headline: Headline) -> dict[str, dict[str, str]]:
    """By state, then by figure."""
    states = {"before": headline.before, "after": headline.after}
    states |= {"with a shutoff": headline.with_shutoff, "usual practice": headline.usual}
    return {name: _cells(each, headline.fire_is_priced) for name, each in states.items() if each}


def of_many(plans: Sequence[Headline]) -> dict[str, dict[str, str]]:
    """As `columns`, for the numbered plans of one net."""
    first = columns(plans[0])
    own = {f"plan {k}": columns(each)["after"] for k, each in enumerate(plans)}
    return {name: first[name] for name in ("before", "usual practice") if name in first} | own


def cheapest(plans: Sequence[Headline], usable: Sequence[bool]) -> str:
    costs = {k: each.after.cost for k, each in enumerate(plans) if usable[k]}
    if not costs or not plans[0].fire_is_priced:
        return ""
    k = min(costs, key=costs.__getitem__)
    return f"At the net's own prices, plan {k} costs least of these. {saving(plans[k])}".rstrip()


def headings(headline: Headline) -> list[str]:
    """For a table with a row for each state. "#" marks a column of numbers."""
    return ["State", *(f"#{name}" for name in columns(headline)["after"])]


def changes(headline: Headline) -> dict[str, str]:
    """Before and after in one cell, for a table of many results."""
    table = columns(headline)
    states = [table[state] for state in ("before", "after") if state in table]
    return {name: " → ".join(cells[name] for cells in states) for name in table["after"]}


def title(headline: Headline) -> str:
    return f"Expected in {headline.hours:g} h, at {headline.weather}"


def saving(headline: Headline) -> str:
    """The records show only a weak effect of flow, so the saving is given without it too."""
    before, after = headline.before, headline.after
    if before and headline.has_fault:
        return '"Before" is before the fault, whose outage counts in "after".'
    if before is None or before.cost - after.cost < 0.5:
        return ""
    saved, left = before.cost - after.cost, before.cost_without_flow - after.cost_without_flow
    lead = f"It saves {_money(saved)}. If flow has no effect on faults,"
    if left < 0.5:
        return f"{lead} nothing of that remains, and it costs {_money(abs(left))}."
    if left > saved - 0.5:
        return f"{lead} all of that remains."
    return f"{lead} {_money(left)} of that remains ({100 * left / saved:.0f} %)."


def usual_practice(headline: Headline) -> str:
    if headline.usual is None:
        return ""
    gust_m_s = headline.usual_gust_m_s
    shutoff = "" if gust_m_s is None else f", and shutoff of its lines above {gust_m_s:g} m/s"
    return (
        f"The usual practice is fast trip on every circuit that touches the fire area{shutoff}. It"
        " reroutes nothing, and is not checked in AC."
    )


def advice(headline: Headline) -> list[str]:
    found, after, off = [], headline.after, headline.with_shutoff
    if off:
        found.append(
            f"A shutoff would pay. Shutting off {headline.shutoff_mw:.3g} MW"
            f" ({headline.shutoff_customers:,.0f} of the customers) would avoid"
            f" {figure(after.ignitions - off.ignitions)} ignitions and"
            f" {_money(after.fire_cost - off.fire_cost)} in fire damage, and cost"
            f" {_money(off.cost - off.fire_cost - after.cost + after.fire_cost)} more in lost"
            " load and switching. To plan it, use"
            " shutoff='sections', or --shutoff sections."
        )
    if headline.critical:
        found.append(
            f"Critical load ({name_some(headline.critical)}) keeps lines live that it would pay to"
            " shut off. With a backup supply, it need not be marked critical."
        )
    return found


def in_lines(headline: Headline | None) -> list[str]:
    """Files of earlier releases hold no headline."""
    if headline is None:
        return []
    table = columns(headline)
    rows = [f"  {'':20}" + "".join(f"{state:>16}" for state in table)]
    for name in table["after"]:
        rows.append(f"  {name:20}" + "".join(f"{cells[name]:>16}" for cells in table.values()))
    return [
        *advice(headline),
        f"{title(headline)}:",
        *rows,
        saving(headline),
        usual_practice(headline),
    ]
