"""Reading the columns of a net, with every problem noted and none skipped."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_wildfire.errors import name_some
from pp_wildfire.model.grid import Bools, Floats, Ints
from pp_wildfire.model.phases import ALL_PHASES, BITS

_WORDS = {"true": True, "false": False, "1": True, "0": False, "1.0": True, "0.0": False}


class Columns:
    """One table of a net. Problems are reported only for the rows in service."""

    def __init__(self, net: pandapowerNet, table: str, problems: list[str]) -> None:
        self.table, self.frame, self.problems = table, net[table], problems
        self.index = self.frame.index.to_numpy()
        self.checked = np.ones(len(self.frame), dtype=bool)
        if table != "switch":  # runpp ignores an in_service column there
            self.checked = self.flags("in_service", True)
        self.in_service = self.checked.copy()

    def refuse(self, rows: Bools, reason: str) -> None:
        if (bad := rows & self.checked).any():
            self.problems.append(f"{self.table} {name_some(self.index[bad])}: {reason}")

    def numbers(
        self,
        name: str,
        default: float | Floats | None = None,
        *,
        least: float = -np.inf,
        above: float = -np.inf,
        most: float = np.inf,
        infinite: bool = False,
    ) -> Floats:
        """The column as floats. Without a default, an empty cell is a problem."""
        given = self.frame.get(name, pd.Series(np.nan, index=self.frame.index))
        values = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        empty = given.isna().to_numpy()
        if default is None:
            self.refuse(empty, f"{name} is missing. Fill it in.")
        fits = (values >= least) & (values > above) & (values <= most)
        fits &= infinite | np.isfinite(values)
        limits = {"at least": least, "above": above, "at most": most}
        wanted = " and ".join(f"{k} {v:g}" for k, v in limits.items() if np.isfinite(v))
        self.refuse(~empty & ~fits, f"{name} must be a finite number, {wanted}".rstrip(", ") + ".")
        return np.where(fits, values, 1.0 if default is None else default)

    def flags(self, name: str, default: bool | Bools) -> Bools:
        """The column as booleans, whichever way a file stored them. Empty means the default."""
        if name not in self.frame:
            return np.array(np.broadcast_to(default, len(self.frame)))
        given = self.frame[name]
        if given.dtype == bool:
            return given.to_numpy().copy()
        read = given.map(lambda cell: _WORDS.get(str(cell).strip().lower())).astype(object)
        self.refuse((read.isna() & given.notna()).to_numpy(), f"{name} must be True or False.")
        return np.where(read.isna(), default, read.to_numpy()).astype(bool)

    def phases(self) -> Ints:
        """Text such as "AB" or "b,n" as sums of `BITS`. Empty, or the count 3, is all three."""
        if "phases" not in self.frame:
            return np.full(len(self.frame), ALL_PHASES)
        text = self.frame["phases"].astype("string").fillna("").str.upper().str.strip()
        text = text.replace(["", "3", "3.0"], "ABC")
        found = sum(bit * text.str.contains(name).to_numpy(np.int64) for name, bit in BITS.items())
        wrong = ~text.str.fullmatch(r"[ABCN\s,;+./-]+").to_numpy(bool) | (found == 0)
        self.refuse(wrong, "phases must name them by letter, as in 'ABC' or 'B'.")
        return np.where(wrong, ALL_PHASES, found)

    def buses(self, name: str, known: pd.Index) -> list[int]:
        """The positions of the buses that a column names."""
        positions = known.get_indexer(self.frame[name])
        if (positions < 0).any():
            rows = name_some(self.index[positions < 0])
            self.problems.append(
                f"{self.table} {rows}: {name} is not in net.bus. Correct or drop it."
            )
        return positions.tolist()

    def matching(self, wanted: tuple[int | str, ...], option: str) -> Bools:
        """The rows that an option names, by name or else by index."""
        names = self.frame["name"].astype(str).to_numpy() if wanted else np.array([])
        rows = np.zeros(len(self.frame), dtype=bool)
        for entry in wanted:
            found = names == entry if isinstance(entry, str) else self.index == entry
            if isinstance(entry, str) and entry.isdecimal():
                found = found | (self.index == int(entry))  # a command line has only text
                if found.sum() > 1:
                    self.problems.append(
                        f"{option}: {entry!r} is both a name and an index. Rename it."
                    )
            if not found.any():
                self.problems.append(f"{option}: net.{self.table} has no name or index {entry!r}.")
            rows |= found
        return rows


def names_of(net: pandapowerNet, table: str) -> pd.Series:
    """The table's names as text, empty where there is none."""
    names = net[table].get("name", pd.Series(index=net[table].index, dtype=object))
    return pd.Series(map(str, names.to_numpy(object, na_value="")), names.index, str, names.name)
