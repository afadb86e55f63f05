"""What `assign_fire_risk` keeps on the net, in plain tables that survive pandapower's files."""

import json
from typing import TYPE_CHECKING, Any

import pandas as pd

from pp_wildfire.geo.stored import EXPOSURE, FORMAT_VERSION, ROUTES, ZONES, read_settings, table_of
from pp_wildfire.model.map_options import RiskOptions

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_EARLIER_DEFAULT = 0.01  # of beta_per_mw_km, up to release 0.2
_MOST_CHARACTERS = 30_000  # Excel cuts a cell at 32,767


def _in_pieces(table: pd.DataFrame) -> pd.DataFrame:
    """A long shape goes on in further rows, which begin with a comma."""
    if "wkt" not in table or not (table["wkt"].str.len() > _MOST_CHARACTERS).any():
        return table
    pieces = table["wkt"].str.findall(f".{{1,{_MOST_CHARACTERS}}}(?=,|$)")
    return table.assign(wkt=pieces).explode("wkt", ignore_index=True)


def store(
    net: "pandapowerNet", per_line: pd.DataFrame, settings: dict[str, Any], **tables: pd.DataFrame
) -> None:
    """Replace all that an earlier call stored."""
    net.line.drop(columns="fire_weight", errors="ignore", inplace=True)
    for column in per_line.columns.intersection(["beta_per_mw", "fire_weight"]):
        net.line[column] = per_line[column]
    _store_settings(net, settings | {"default_beta_per_mw_km": RiskOptions.beta_per_mw_km})
    for name, columns in (("exposure", EXPOSURE), ("zones", ZONES), ("routes", ROUTES)):
        net[f"fire_{name}"] = _in_pieces(table_of(tables, name, columns))


def _store_settings(net: "pandapowerNet", settings: dict[str, Any]) -> None:
    beta_sum = float(net.line["beta_per_mw"].sum())
    settings = {"format_version": FORMAT_VERSION, "beta_sum": beta_sum, **settings}
    # One cell of JSON for each, since a file would mix up the types of a column.
    net["fire_settings"] = pd.DataFrame(
        {"setting": list(settings), "json": [json.dumps([value]) for value in settings.values()]}
    )


def map_warnings(net: "pandapowerNet") -> list[str]:
    """What every plan must say of its map. A beta changed since then still rests on it."""
    settings = read_settings(net)
    lead = "Before beta was changed by hand: " if settings.get("edited") else ""
    found = [lead + each for each in settings.get("warnings", [])]
    # Those releases did not record whether the user chose the value, so the betas must stay.
    is_old = "default_beta_per_mw_km" not in settings and not settings.get("edited")
    if is_old and settings.get("beta_per_mw_km") == _EARLIER_DEFAULT:
        found.append(
            f"The betas were assigned by an earlier release with beta_per_mw_km={_EARLIER_DEFAULT},"
            f" its default, and are used as stored. Utilities' records give"
            f" {RiskOptions.beta_per_mw_km}, so what rerouting saves may be overstated. Run"
            " assign_fire_risk again, with that argument if you chose it."
        )
    return found


def restate_beta(net: "pandapowerNet", betas: Any, beta_per_mw_km: float) -> None:
    """Write betas that follow the map at another scale, and keep the stored settings true."""
    settings = read_settings(net)
    net.line["beta_per_mw"] = betas
    if "beta_per_mw_km" in settings and not settings.pop("edited"):
        scales = {"default_beta_per_mw_km": RiskOptions.beta_per_mw_km}
        _store_settings(net, settings | scales | {"beta_per_mw_km": float(f"{beta_per_mw_km:.3g}")})
