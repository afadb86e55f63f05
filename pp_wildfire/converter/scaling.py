"""Other load and generation for a net, as factors on the columns of its tables."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_wildfire.converter.columns import Columns
from pp_wildfire.converter.injections import read_injections
from pp_wildfire.converter.state import GENERATOR_TABLES, LOAD_TABLES, own_tables
from pp_wildfire.errors import raise_problems
from pp_wildfire.model.grid import Floats
from pp_wildfire.model.options import Options

if TYPE_CHECKING:
    from pandapower import pandapowerNet


@dataclass(frozen=True)
class Scaling:
    """Storage follows a profile, but neither scale."""

    factors: dict[tuple[str, str], Floats]  # by table and column, then by row; none is all 1

    @classmethod
    def of(
        cls,
        net: "pandapowerNet",
        load: float,
        generation: float,
        profiles: Iterable[tuple[str, str, Floats]] = (),
    ) -> "Scaling":
        factors = {(table, column): values for table, column, values in profiles}
        for tables, scale in ((LOAD_TABLES, load), (GENERATOR_TABLES, generation)):
            factors |= {(table, "scaling"): np.full(len(net[table]), scale) for table in tables}
        return cls({key: values for key, values in factors.items() if (values != 1).any()})

    @property
    def key(self) -> tuple[tuple[tuple[str, str], bytes], ...]:
        """Equal for scalings of one net that differ by no more than rounding."""
        return tuple((name, values.round(12).tobytes()) for name, values in self.factors.items())

    def applied_to(self, net: "pandapowerNet") -> "pandapowerNet":
        """A net with this power. It shares its other tables with the given one."""
        net = own_tables(net, *{table for table, _ in self.factors})
        for (table, column), values in self.factors.items():
            net[table][column] = net[table][column] * values
        return net


class PowerTable:
    """What the injections of a model draw under any scaling, without reading the net again."""

    def __init__(self, net: "pandapowerNet", options: Options, injections: pd.Index) -> None:
        problems: list[str] = []
        rows = read_injections(net, options, 0.0, dict, problems).loc[injections]
        raise_problems(dict.fromkeys(problems))
        self._as_read = {column: rows[column].to_numpy() for column in ("p_mw", "q_mvar")}
        self._places = {}  # by table: its injections, and their rows in it
        for table in rows["table"].unique():
            own = (rows["table"] == table).to_numpy()
            self._places[table] = own, net[table].index.get_indexer(rows["element"][own])

    def under(self, scaling: Scaling) -> tuple[Floats, Floats]:
        power = {column: values.copy() for column, values in self._as_read.items()}
        for (table, column), factors in scaling.factors.items():
            if table in self._places:
                own, rows = self._places[table]
                for name in power if column == "scaling" else power.keys() & {column}:
                    power[name][own] *= factors[rows]
        return power["p_mw"], power["q_mvar"]


def scales_in_proportion(net: "pandapowerNet", scalings: Iterable[Scaling]) -> bool:
    """False where a power flow, or a generator's limit, has a say in what is drawn."""
    solved = (name for name in ("gen", "xward", "controller") if name in net)
    if any(Columns(net, name, []).in_service.any() for name in solved):
        return False
    limited = net.sgen.filter(["min_q_mvar", "max_q_mvar"]).notna().any(axis=None)
    return not (limited and any(("sgen", "q_mvar") in each.factors for each in scalings))
