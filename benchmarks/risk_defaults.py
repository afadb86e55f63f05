"""Derive the default rates from public records, and print each beside the default.

    python benchmarks/risk_defaults.py RECORDS_FOLDER

The records are not part of the project. docs/guides/risk.md names their publishers.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from pp_wildfire.model.fire_danger import DANGER
from pp_wildfire.model.map_options import RiskOptions
from pp_wildfire.model.options import Options

KM_PER_MILE, M_S_PER_MPH = 1.609344, 0.44704
YEARS = [str(year) for year in range(2015, 2021)]
# Figures that the files do not hold.
OVERHEAD_MILES = {"PG&E": 80_606, "SCE": 38_364, "SDG&E": 6_548}  # plans of 2021, table 8
IGNITIONS_PER_100_FAULTS = {  # in tiers 2 and 3; SDG&E's plan for 2026 to 2028, table 8-8
    "normal": (2.3, 1.4),
    "elevated": (3.4, 5.4),
    "extreme": (22.0, 14.0),
}
MEAN_DAMAGE = 3_953e6 / 479  # PG&E's rate case for 2027: modeled loss over ignitions, a year
TWICE_THE_LOAD = (1.07, 1.29)  # times the ignitions of a PG&E circuit: all year, and at R3 and up
MEAN_FLOW_MW = 0.5  # by km, on SMART-DS Sonoma, EPRI circuit 5 and IEEE 8500


def outages_per_km_year(folder: Path) -> pd.Series:
    table = pd.read_csv(folder / "faults_and_ignitions_by_cause.csv")
    outages = table[table["Risk Event category"] == "Outage - Distribution"]
    a_year = outages.groupby("Utility")[YEARS].sum().mean(axis=1)
    return a_year / (KM_PER_MILE * pd.Series(OVERHEAD_MILES))


def wind_curve(folder: Path) -> pd.DataFrame:
    """By band of the day's highest gust. The file has each gust a day early."""
    days = pd.read_csv(folder / "seattle_daily_outages.csv")
    gust = M_S_PER_MPH * pd.to_numeric(days["Max_windgust_mph"], errors="coerce").shift()
    bands = days.assign(gust=gust).groupby(
        pd.cut(gust, [0, 11, 15, 18, 21, 25, 40], right=False), observed=True
    )
    found = bands.agg(days=("gust", "size"), gust=("gust", "mean"), rate=("Total_outages", "mean"))
    error = bands["Total_outages"].sem()
    calm = found["rate"].iloc[0]
    return found.assign(
        factor=found["rate"] / calm,
        low=(found["rate"] - 1.96 * error).clip(lower=0) / calm,
        high=(found["rate"] + 1.96 * error) / calm,
    )


def ignitions_per_km_year(folder: Path) -> float:
    """On PG&E's primary overhead lines."""
    fires = pd.read_csv(folder / "pge_ignitions.csv")
    primary = fires["Voltage"].between(750, 60_000, inclusive="neither")
    overhead = ~fires["Type"].isin(["Subsurface", "Padmounted"])
    count = (primary & overhead & fires["Date"].str[:4].isin(YEARS)).sum()
    km = KM_PER_MILE * pd.read_csv(folder / "pge_circuits_2020.csv")["total.oh.miles"].sum()
    return count / km / len(YEARS)


def red_flag_factor(folder: Path) -> float:
    """How much likelier SDG&E's faults in the fire tiers were to ignite under a warning."""
    table = pd.read_csv(folder / "sdge_events_by_warning.csv").query("Tier != 'Non-HFTD'")
    counts = table.groupby("Outcome metric name")[["Total", "RFW"]].sum()
    share = (
        counts.loc["Number of ignitions"]
        / counts.loc["Number of all events with probability of ignition"]
    )
    return share["RFW"] / share["Total"]


def damage(folder: Path) -> dict[str, float]:
    """The mean damage, in proportion to the share of ignitions that reach 300 acres."""
    fires = pd.read_csv(folder / "pge_ignitions.csv")
    large = fires["Size"].isin(["300-999 Acres", "1,000-4,999 Acres", "Greater than 5,000 Acres"])
    classes = {"normal": ["R1", "R2", "R3"], "elevated": ["R4"], "critical": ["R5", "R5+"]}
    classes["extreme"] = classes["critical"]  # R5+ alone has 12 ignitions
    return {
        name: MEAN_DAMAGE * large[fires["FPI"].isin(own)].mean() / large.mean()
        for name, own in classes.items()
    }


def derive(folder: Path) -> dict[str, tuple[float, float]]:
    """By name: the derived figure, and the default."""
    options, curve = Options(), wind_curve(folder)
    gusts, factors = np.transpose(options.wind_curve)
    calm_rate = outages_per_km_year(folder).mean() / np.average(
        curve["factor"], weights=curve["days"]
    )
    found = {"failure_rate_per_km_year": (calm_rate, options.failure_rate_per_km_year)}
    for band in curve.itertuples():
        found[f"wind_curve at {band.gust:.1f} m/s"] = (
            band.factor,
            np.interp(band.gust, gusts, factors),
        )

    flow_share = np.sqrt(np.log2(TWICE_THE_LOAD).prod())  # midway between the two, by ratio
    in_gale = np.interp(options.reference_gust_m_s, gusts, factors)
    gamma_per_km = options.failure_rate_per_km_year / 365 * in_gale
    beta = flow_share / (1 - flow_share) * gamma_per_km / MEAN_FLOW_MW
    found["beta_per_mw_km"] = beta, RiskOptions().beta_per_mw_km

    usual = ignitions_per_km_year(folder) / options.failure_rate_per_km_year
    per_100 = {name: sum(tiers) for name, tiers in IGNITIONS_PER_100_FAULTS.items()}
    more = {name: each / per_100["normal"] for name, each in per_100.items()}
    more["critical"] = red_flag_factor(folder)
    for name, cost in damage(folder).items():
        default = DANGER[name]
        found[f"ignition_probability, {name}"] = usual * more[name], default.ignition_probability
        found[f"damage_per_ignition, {name}"] = cost, default.damage_per_ignition
    return found


if __name__ == "__main__":
    records = Path(sys.argv[1])
    print(outages_per_km_year(records).round(3).to_string(), wind_curve(records).round(2), sep="\n")
    table = pd.DataFrame(derive(records), index=["derived", "default"]).T
    print(table.to_string(float_format="{:.3g}".format))
