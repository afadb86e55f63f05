"""A NetCDF file's fields, by the CF conventions."""

import contextlib
import math
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
from pyproj import CRS

from pp_wildfire.errors import InputError
from pp_wildfire.geo.routes import LON_LAT
from pp_wildfire.io.formats import unreadable
from pp_wildfire.model.grid import Floats
from pp_wildfire.risk.wind.cells import Cells, Grid, axes_grid, locate_among
from pp_wildfire.risk.wind.fields import ALOFT, UNNAMED, Field, Step, classify

MOST_STEPS = 1_000_000  # of one variable
MOST_CELLS = 100_000_000  # of a grid that lists each center
_METERS = {"m": 1.0, "meter": 1.0, "metre": 1.0, "km": 1e3, "kilometer": 1e3, "kilometre": 1e3}
_METERS |= {"ft": 0.3048, "feet": 0.3048}
# A coordinate's role: its standard names, else its usual names.
_ROLES = {
    "lon": ("longitude", r"x?lon(g|gitude)?(_\d)?|nav_lon"),
    "lat": ("latitude", r"x?lat(itude)?(_\d)?|nav_lat"),
    "x": ("projection_x_coordinate|grid_longitude", r"x\d?|rlon|easting"),
    "y": ("projection_y_coordinate|grid_latitude", r"y\d?|rlat|northing"),
    "run": ("forecast_reference_time", r"ref(erence)?_?time\d*|init(ial)?_?time\d*"),
    "lead": ("forecast_period", r"step|lead(_?time)?"),
    "member": ("realization", r"number|ens\w*|member\w*|realization|expver"),
    "height": ("height", r"height\w*"),
    "level": (
        r"air_pressure|altitude|model_level_number|atmosphere_\w+",
        r"p?lev(el)?|isobaric\w*",
    ),
}


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with warnings.catch_warnings(action="ignore"), netCDF4.Dataset(path) as dataset:
            yield dataset
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, LookupError, TypeError, OverflowError) as error:
        raise unreadable(path, getattr(error, "strerror", None) or error) from error


def _text(variable: Any, name: str) -> str:
    return str(variable.getncattr(name)).strip() if name in variable.ncattrs() else ""


def _numbers(values: Any) -> Floats:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _meters(variable: Any) -> float | None:
    return _METERS.get(_text(variable, "units").lower().removesuffix("s"))


def _role(variable: Any) -> str | None:
    unit, standard = _text(variable, "units").lower(), _text(variable, "standard_name")
    for k, text in enumerate((standard, variable.name.lower())):
        for role, forms in _ROLES.items():
            if re.fullmatch(forms[k], text) and (role != "lead" or " since " not in unit):
                return role
        if found := re.fullmatch(r"degrees?_?(e|n)(ast|orth)?", unit):
            return "lon" if found[1] == "e" else "lat"
    if " since " in unit:
        return "time"
    if unit in ("pa", "hpa", "mbar", "millibar", "millibars"):
        return "level"
    axis = _text(variable, "axis").lower() or ("z" if _text(variable, "positive") else "")
    return {"x": "x", "y": "y", "z": "height" if _meters(variable) else "level"}.get(axis)


def _coordinates(dataset: Any, variable: Any) -> dict[str, Any]:
    """By role. Those that the variable names come first, and a valid time before other times."""
    own = [*variable.dimensions, *_text(variable, "coordinates").split()]
    times = [
        k for k in own if k in dataset.variables and _text(dataset[k], "standard_name") == "time"
    ]
    found: dict[str, Any] = {}
    for name in ("valid_time", *times, *own, *dataset.variables):
        each = dataset.variables.get(name)
        if each is None or not set(each.dimensions) <= set(variable.dimensions):
            continue
        role = _role(each)
        if role and (name in own or role in ("lon", "lat") or name in ("valid_time", "time")):
            found.setdefault(role, each)
    return found


def _plane(coordinates: dict[str, Any]) -> tuple[str, str] | None:
    """The dimensions of the rows and of the columns."""
    for pair in (("lat", "lon"), ("y", "x")):
        if all(role in coordinates and coordinates[role].ndim for role in pair):
            y, x = (coordinates[role].dimensions for role in pair)
            plane = (y[0], x[0]) if len(y) == len(x) == 1 else y[-2:]
            if len(set(plane)) == 2:
                return plane
    return None


@lru_cache(maxsize=8)
def _system(attributes: tuple[tuple[str, Any], ...], meters: float) -> CRS:
    cf = dict(attributes)
    for name in cf.keys() & {"false_easting", "false_northing"}:  # in the axes' unit
        cf[name] *= meters
    if cf.get("grid_mapping_name") == "lambert_conformal_conic" and "standard_parallel" in cf:
        # Given one parallel, pyproj takes it for the origin too.
        cf["standard_parallel"] = np.resize(cf["standard_parallel"], 2).tolist()
    return CRS.from_cf(cf)


def _centers(path: Path, names: tuple[str, str], lon_lat: Floats) -> Floats:
    with _opened(path) as dataset:
        lon, lat = (_numbers(dataset[k][(0,) * (dataset[k].ndim - 2)]) for k in names)
        return locate_among(lon, lat, lon_lat)


def _grid(path: Path, name: str) -> Grid:
    with _opened(path) as dataset:
        found = _coordinates(dataset, dataset[name])
        if "lon" in found and "lat" in found and found["lon"].ndim:
            lon, lat = found["lon"], found["lat"]
            if lon.ndim == 1:
                return axes_grid(_numbers(lon[:]), _numbers(lat[:]), CRS(LON_LAT))
            rows, columns = lat.shape[-2:]
            if min(rows, columns) < 2 or rows * columns > MOST_CELLS:
                raise ValueError(f"its grid must have from 2 × 2 to {MOST_CELLS:,} cells")
            ends = [each[(k,) * each.ndim].tobytes() for each in (lon, lat) for k in (0, -1)]
            locate = partial(_centers, path, (lon.name, lat.name))
            return Grid(tuple(ends), (columns, rows), "longitude and latitude of each cell", locate)
        mapping = dataset.variables.get(_text(dataset[name], "grid_mapping").partition(":")[0])
        if mapping is None:
            raise InputError(
                f"{path.name} does not say where on Earth {name} lies. It needs longitudes and"
                " latitudes, or a grid_mapping."
            )
        values = ((key, np.array(each).tolist()) for key, each in vars(mapping).items())
        attributes = tuple((k, tuple(v) if isinstance(v, list) else v) for k, v in values)
        meters = _meters(found["x"])
        crs = _system(attributes, meters or 1.0)
        scale = meters / crs.axis_info[0].unit_conversion_factor if meters else 1.0
        return axes_grid(_numbers(found["x"][:]) * scale, _numbers(found["y"][:]) * scale, crs)


def _read(path: Path, name: str, plane: tuple[str, str], places: list[Any], cells: Cells) -> Floats:
    values = np.empty((len(places), len(cells.at)))
    with _opened(path) as dataset:
        variable = dataset[name]
        if dataset.data_model.startswith("NETCDF4"):  # a chunk may hold all times
            variable.set_var_chunk_cache(size=512 << 20)
        order = 1 if [each for each in variable.dimensions if each in plane] == [*plane] else -1
        others = [each for each in variable.dimensions if each not in plane]
        for some, rows, columns, inner in cells.tiles():
            for k, place in enumerate(places):
                at = dict(zip((*plane, *others), (rows, columns, *place), strict=True))
                tile = variable[tuple(at[each] for each in variable.dimensions)]
                values[k, some] = _numbers(tile)[inner[::order]]
    return values


def _spread(coordinate: Any, values: Any, sizes: dict[str, int]) -> np.ndarray:
    """A coordinate's value at each step."""
    places = dict(zip(sizes, np.indices(tuple(sizes.values())), strict=True))
    picked = np.reshape(values, coordinate.shape)[tuple(places[d] for d in coordinate.dimensions)]
    return np.broadcast_to(picked, tuple(sizes.values())).ravel()


def _valid_times(found: dict[str, Any], sizes: dict[str, int]) -> pd.DatetimeIndex:
    base, lead = found.get("time", found.get("run")), found.get("lead")
    if base is None or ("time" not in found and lead is None and base.size == 1):
        return pd.DatetimeIndex([pd.NaT] * math.prod(sizes.values()), tz="UTC")
    if not np.isfinite(numbers := _numbers(base[...]).ravel()).all():
        raise ValueError(f"{base.name} has gaps")
    calendar = _text(base, "calendar").lower() or "standard"
    dates: Any = netCDF4.num2date(numbers, _text(base, "units"), calendar)
    texts = _spread(base, [date.isoformat() for date in dates], sizes)
    times = pd.to_datetime(texts, format="ISO8601", utc=True)
    if lead is not None and ("time" not in found or set(lead.dimensions) - set(base.dimensions)):
        unit = pd.Timedelta(f"1 {_text(lead, 'units').lower()}")
        times += pd.TimedeltaIndex(_spread(lead, _numbers(lead[...]), sizes) * unit)
    return times.round("s")


def _fields(path: Path, dataset: Any, variable: Any) -> Iterator[Field]:
    """One for each level. Members of an ensemble, and runs, stay together."""
    found, name = _coordinates(dataset, variable), variable.name
    if (plane := _plane(found)) is None or _role(variable) in ("lon", "lat", "time"):
        return
    keys = ("standard_name", "long_name", "description")
    kind, height = classify(name, " , ".join(_text(variable, key) for key in keys))
    kind = UNNAMED if re.fullmatch(r"Band\d+|__xarray_dataarray_variable__", name) else kind
    sizes = {d: len(dataset.dimensions[d]) for d in variable.dimensions if d not in plane}
    if (count := math.prod(sizes.values())) > MOST_STEPS:
        raise InputError(f"{path.name}: {name} has more than {MOST_STEPS:,} steps. Cut it down.")
    roles = [found[role] for role in ("time", "run", "lead", "member") if role in found]
    in_time = {d for each in roles for d in each.dimensions}
    in_time |= {d for d in sizes if re.fullmatch(rf"time\w*|{_ROLES['member'][1]}", d.lower())}
    heights = np.full(count, ALOFT if "level" in found and height is None else height)
    levels = [d for d in sizes if d not in in_time and sizes[d] > 1]
    if height and "height" in found and not found["height"].ndim:
        del found["height"]  # xarray lists one variable's height with all the others too
    if "height" in found and not set(found["height"].dimensions) & set(plane):
        meters = np.ravel(_numbers(found["height"][...]) * (_meters(found["height"]) or 1.0))
        heights = _spread(found["height"], [each or None for each in meters], sizes)
    elif levels:
        heights = np.full(count, ALOFT)
    labels = {d: dataset[d][:] if d in dataset.variables else range(sizes[d]) for d in levels}
    times, steps = _valid_times(found, sizes), defaultdict(list)
    for place, time, own in zip(np.ndindex(*sizes.values()), times, heights, strict=True):
        at = dict(zip(sizes, place, strict=True))
        label = "".join(f":{labels[d][at[d]]}".removesuffix(".0") for d in levels)
        member = [k for d, k in at.items() if re.fullmatch(_ROLES["member"][1], d.lower())]
        steps[name + label, own].append(Step(time, tuple(member), place))
    unit, aliases = _text(variable, "units"), (name, _text(variable, "standard_name"))
    grid, read = partial(_grid, path, name), partial(_read, path, name, plane)
    for (label, own), some in steps.items():
        yield Field(path, label, aliases, kind, own, unit, some, grid, read)


def netcdf_fields(path: Path) -> list[Field]:
    with _opened(path) as dataset:
        numeric = (
            each for each in dataset.variables.values() if np.dtype(each.dtype).kind in "iuf"
        )
        return [field for each in numeric for field in _fields(path, dataset, each)]
