"""Synthetic nets, weather and records of faults with known rates. None of it uses the product."""

from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd
from scipy.signal import lfilter

CURVE = ((11, 1), (18, 3), (25, 9), (30, 20))
START = pd.Timestamp("2016-01-01")


def chains(feeders=6, each=20, km=2.0):
    """Feeders that are chains from one source, and the flow of each line in MW."""
    net, count = pp.create_empty_network(name="synthetic chains"), feeders * each
    feeder, k = np.divmod(np.arange(count), each)
    points = np.column_stack([-122 + (k + 1) * km / 87.7, 38 + 0.01 * (feeder + 1)])
    pp.create_buses(net, count + 1, 20.0, geodata=[(-122, 38), *map(tuple, points.tolist())])
    pp.create_ext_grid(net, 0)
    buses = np.arange(count) + 1
    names = [f"L{line}" for line in range(count)]
    tails = np.where(k == 0, 0, buses - 1)
    pp.create_lines_from_parameters(net, tails, buses, km, 0.02, 0.02, 0, 1, name=names, type="ol")
    cut = np.flatnonzero(k % 5 == 0)
    pp.create_switches(net, tails[cut], cut, "l", name=[f"S{line}" for line in cut])
    load_mw = (1 + feeder % 3) / each
    pp.create_loads(net, buses, load_mw)
    net.line["circuit"] = [f"Hill {1101 + own}" for own in feeder]
    return net, load_mw * (each - k)


def gusts(rng, years=4, step_h=24):
    """Mostly calm, with storms of a day or so."""
    count, memory = int(years * 8760 / step_h), np.exp(-step_h / 14)
    noise = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(count))
    times = START + pd.to_timedelta(step_h * np.arange(count), "h")
    return pd.DataFrame({"time": times, "gust_m_s": np.minimum(8 * np.exp(0.48 * noise), 34)})


@dataclass(frozen=True)
class Truth:
    rate: float = 0.3  # per km and year
    beta: float = 0.004  # per MW, km and day, at 25 m/s
    ignition: float = 0.04
    curve: tuple = CURVE
    storms: float = 1.0  # the variance of a windy day's factor
    calms: float = 0.1
    lines: float = 0.0  # and of a line's

    def factor(self, gust_m_s):
        return np.interp(gust_m_s, *np.transpose(self.curve))

    def calm_per_hour(self, net, flow_mw):
        per_km = self.rate / 8760 + self.beta * flow_mw / 24 / self.factor(25)
        return per_km * net.line["length_km"].to_numpy()


def faults(rng, net, flow_mw, weather, truth):
    step = weather["time"].diff().min()
    by_line = truth.calm_per_hour(net, flow_mw)
    if truth.lines:
        by_line = by_line * rng.gamma(1 / truth.lines, truth.lines, len(by_line))
    day = (weather["time"] - START).dt.days.to_numpy()
    is_windy = weather["gust_m_s"].groupby(day).max().to_numpy() > 15
    variance = np.maximum(np.where(is_windy, truth.storms, truth.calms), 1e-9)
    by_step = truth.factor(weather["gust_m_s"]) * rng.gamma(1 / variance, variance)[day]
    counts = rng.poisson(by_step * by_line.sum() * (step / pd.Timedelta("1h")))
    times = weather["time"].repeat(counts).to_numpy()
    times = pd.DatetimeIndex(times + step * rng.random(len(times))).floor("min")
    line = rng.choice(net.line.index, len(times), p=by_line / by_line.sum())
    ignited = rng.random(len(times)) < truth.ignition
    return pd.DataFrame({"time": times, "line": line, "ignited": ignited})
