"""Write ten years of daily gusts and faults for the demo net to gis/data. Both are synthetic.

Lines fault 0.3 times per km and year in a calm, and with the cube of the gust above 11 m/s. Flow
has no effect, and one fault in fifty ignites.
"""

import numpy as np
import pandas as pd
from make_layers import DATA

import pp_wildfire as ppw

if __name__ == "__main__":
    lines, random = ppw.networks.demo().line, np.random.default_rng(0)
    km = lines["length_km"]
    weather = pd.DataFrame({"date": pd.date_range("2020-01-01", "2029-12-31").date})
    weather["gust_m_s"] = random.lognormal(2.1, 0.4, len(weather)).round(1)
    counts = random.poisson(0.3 / 365 * km.sum() * np.maximum(weather["gust_m_s"] / 11, 1) ** 3)
    faults = weather[["date"]].loc[weather.index.repeat(counts)]
    faults["name"] = random.choice(lines["name"], len(faults), p=km / km.sum())
    faults["ignited"] = np.where(random.random(len(faults)) < 0.02, "yes", "no")
    weather.to_csv(DATA / "demo_weather.csv", index=False, lineterminator="\n")
    faults.to_csv(DATA / "demo_faults.csv", index=False, lineterminator="\n")
