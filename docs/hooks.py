"""Fills the reference pages from the source, wherever one holds a mark like <!-- options -->."""

from typing import Any

from pp_wildfire.cli.arguments import build_parser
from pp_wildfire.converter.from_gis.vocabulary import SPELLINGS
from pp_wildfire.errors import name_some
from pp_wildfire.model.map_options import RISK_ARGUMENTS
from pp_wildfire.model.options import OPTIONS
from pp_wildfire.model.upgrade_options import EFFECTS, PRICES
from pp_wildfire.results.plan import SwitchingPlan
from pp_wildfire.risk.maps.presets import NO_DATA, PRESETS


def options() -> str:
    rows = (f"| `{name}` | `{each.default!r}` | {each.help} |" for name, each in OPTIONS.items())
    return "\n".join(["| Option | Default | Meaning |", "|---|---|---|", *rows])


def arguments() -> str:
    rows = (
        f"| `{name}` | `{each.default!r}` | {each.help} |" for name, each in RISK_ARGUMENTS.items()
    )
    return "\n".join(["| Argument | Default | Meaning |", "|---|---|---|", *rows])


def plan() -> str:
    """The attributes that `SwitchingPlan` reads from its outcome, which mkdocstrings cannot see."""
    rows = (
        f"| `{name}` | {getattr(SwitchingPlan, name).__doc__} |"
        for name in SwitchingPlan.__annotations__
    )
    return "\n".join(["| Further attribute | Meaning |", "|---|---|", *rows])


def commands() -> str:
    parsers = next(action.choices for action in build_parser()._actions if action.dest == "command")
    return "\n".join(
        f"## {name}\n\n```text\n{each.format_help()}```\n" for name, each in parsers.items()
    )


def presets() -> str:
    parts = []
    for name, preset in PRESETS.items():
        parts.append(
            f"\n## {name}\n\n{preset.title}. Usual columns: {', '.join(preset.columns)}.\n"
        )
        weights = dict(preset.weights)
        parts += ["| Weight | Classes |", "|---|---|"]
        if name == "wfpi":
            weights = {code: weight for code, weight in weights.items() if code > 247}
            parts.append("| index / 150, at most 1 | 0 to 247 |")
        for weight in sorted(set(weights.values())):
            classes = name_some((code for code in weights if weights[code] == weight), 99)
            parts.append(f"| {'no data' if weight == NO_DATA else weight} | {classes} |")
    return "\n".join(parts)


def upgrades() -> str:
    rows = (
        f"| `{kind}` | {price:,.0f} {'per km' if kind in EFFECTS else 'each'} |"
        f" {EFFECTS.get(kind, '')} |"
        for kind, price in PRICES.items()
    )
    return "\n".join(
        ["| Upgrade | Price | Share of failures that remains |", "|---|---|---|", *rows]
    )


def attributes() -> str:
    rows = ["| Layer | Attributes, each with its other spellings and units |", "|---|---|"]
    for role, keys in SPELLINGS.items():
        listed = (
            f"**`{first}`**" + (f" ({', '.join(f'`{name}`' for name in rest)})" if rest else "")
            for first, *rest in keys.values()
        )
        rows.append(f"| {role} | {', '.join(listed)} |")
    return "\n".join(rows)


def on_page_markdown(markdown: str, **_: Any) -> str:
    for make in (options, arguments, plan, commands, presets, upgrades, attributes):
        markdown = markdown.replace(f"<!-- {make.__name__} -->", make())
    return markdown
