"""A NetCDF file's fields, by the CF conventions or as WRF writes them.

xarray reads the coordinates. netCDF4 reads the values, since it also masks those outside a
variable's valid range and those that were never written.
"""

import contextlib
import re
import threading
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from pp_wildfire.errors import InputError
from pp_wildfire.geo.routes import LON_LAT
from pp_wildfire.io.formats import unreadable
from pp_wildfire.model.grid import Floats
from pp_wildfire.quiet import silenced
from pp_wildfire.risk.wind.cells import Cells, ForecastGrid, axes_grid, locate_among
from pp_wildfire.risk.wind.fields import ALOFT, UNNAMED, Field, Step, classify, hours_in
from pp_wildfire.risk.wind.times import HOUR, INSTANT

MOST_STEPS = 1_000_000  # of one variable
MOST_CELLS = 100_000_000  # of a grid that lists each center
_ONE_AT_A_TIME = threading.RLock()  # the NetCDF library is not safe in threads
_METERS = {"m": 1.0, "meter": 1.0, "metre": 1.0, "km": 1e3, "kilometer": 1e3, "kilometre": 1e3}
_METERS |= {"ft": 0.3048, "feet": 0.3048}
_MEMBER = r"number|ens\w*|member\w*|realization|expver"
# A coordinate's role: its standard names, else its usual names.
_ROLES = {
    "lon": ("longitude", r"x?lon(g|gitude)?(_\d)?|nav_lon"),
    "lat": ("latitude", r"x?lat(itude)?(_\d)?|nav_lat"),
    "x": ("projection_x_coordinate|grid_longitude", r"x\d?|rlon|easting"),
    "y": ("projection_y_coordinate|grid_latitude", r"y\d?|rlat|northing"),
    "run": ("forecast_reference_time", r"ref(erence)?_?time\d*|init(ial)?_?time\d*"),
    "lead": ("forecast_period", r"step|lead(_?time)?"),
    "member": ("realization", _MEMBER),
    "height": ("height", r"height\w*"),
    "level": (
        r"air_pressure|altitude|model_level_number|atmosphere_\w+",
        r"p?lev(el)?|isobaric\w*",
    ),
}
Coordinates = dict[str, xr.DataArray]


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with _ONE_AT_A_TIME, silenced():
            yield
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, LookupError, TypeError, OverflowError) as error:
        raise unreadable(path, getattr(error, "strerror", None) or error) from error


def _open(path: Path) -> xr.Dataset:
    """Times are decoded later, so that those of another variable cannot spoil the wind."""
    return xr.open_dataset(
        path, engine="netcdf4", decode_times=False, decode_timedelta=False, decode_coords=False
    )


def _text(variable: xr.DataArray, name: str) -> str:
    return str(variable.attrs.get(name, "")).strip()


def _meters(variable: xr.DataArray) -> float | None:
    return _METERS.get(_text(variable, "units").lower().removesuffix("s"))


def _role(variable: xr.DataArray) -> str | None:
    unit, standard = _text(variable, "units").lower(), _text(variable, "standard_name")
    for k, text in enumerate((standard, str(variable.name).lower())):
        for role, forms in _ROLES.items():
            if re.fullmatch(forms[k], text) and (role != "lead" or " since " not in unit):
                return role
        if found := re.fullmatch(r"degrees?_?(e|n)(ast|orth)?", unit):
            return "lon" if found[1] == "e" else "lat"
    if " since " in unit or variable.name == "Times":
        return "time"
    if unit in ("pa", "hpa", "mbar", "millibar", "millibars"):
        return "level"
    axis = _text(variable, "axis").lower() or ("z" if _text(variable, "positive") else "")
    return {"x": "x", "y": "y", "z": "height" if _meters(variable) else "level"}.get(axis)


def _lon_lat_names(dataset: xr.Dataset) -> list[Any]:
    return [name for name in dataset.variables if _role(dataset[name]) in ("lon", "lat")]


def _coordinates(dataset: xr.Dataset, variable: xr.DataArray, shared: list[Any]) -> Coordinates:
    """By role. A valid time comes before other times, and a grid of its own before the file's."""
    own = [k for k in (*variable.dims, *_text(variable, "coordinates").split()) if k in dataset]
    valid = [k for k in own if _text(dataset[k], "standard_name") == "time"]
    found: Coordinates = {}
    for name in ("valid_time", "Times", *valid, *own, "time", *shared):
        fits = name in dataset and set(dataset.variables[name].dims) <= set(variable.dims)
        role = _role(dataset[name]) if fits else None
        if role:
            found.setdefault(role, dataset[name])
    return found


def _plane(found: Coordinates) -> tuple[Any, ...] | None:
    """The dimensions of the rows and of the columns."""
    for pair in (("lat", "lon"), ("y", "x")):
        if all(role in found and found[role].ndim for role in pair):
            y, x = (found[role].dims for role in pair)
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


def _centers(path: Path, names: tuple[Any, Any], lon_lat: Floats) -> Floats:
    with _reading(path), _open(path) as dataset:
        lon, lat = (dataset[k][(0,) * (dataset[k].ndim - 2)].values.astype(float) for k in names)
        return locate_among(lon, lat, lon_lat)


def _grid_of_centers(path: Path, lon: xr.DataArray, lat: xr.DataArray) -> ForecastGrid:
    rows, columns = lat.shape[-2:]
    if min(rows, columns) < 2 or rows * columns > MOST_CELLS:
        raise ValueError(f"its grid must have from 2 × 2 to {MOST_CELLS:,} cells")
    corners = np.array([each[..., k, k].values.ravel() for each in (lon, lat) for k in (0, -1)])
    if (np.ptp(corners, axis=1) > 1e-4).any():
        raise InputError(
            f"The grid of {path.name} moves from one time to the next, as a moving nest does. Use"
            " the domain around it, or one file for each time."
        )
    locate, system = (
        partial(_centers, path, (lon.name, lat.name)),
        "longitude and latitude of each cell",
    )
    return ForecastGrid(corners[:, 0].tobytes(), (columns, rows), system, locate)


def _grid(path: Path, name: str) -> ForecastGrid:
    with _reading(path), _open(path) as dataset:
        found = _coordinates(dataset, dataset[name], _lon_lat_names(dataset))
        if "lon" in found and "lat" in found and found["lon"].ndim:
            lon, lat = found["lon"], found["lat"]
            if lon.ndim > 1:
                return _grid_of_centers(path, lon, lat)
            return axes_grid(lon.values.astype(float), lat.values.astype(float), CRS(LON_LAT))
        mapping = dataset.get(_text(dataset[name], "grid_mapping").partition(":")[0])
        if mapping is None:
            raise InputError(
                f"{path.name} does not say where on Earth {name} lies. It needs longitudes and"
                " latitudes, or a grid_mapping."
            )
        values = ((key, np.array(each).tolist()) for key, each in mapping.attrs.items())
        attributes = tuple((k, tuple(v) if isinstance(v, list) else v) for k, v in values)
        meters = _meters(found["x"])
        crs = _system(attributes, meters or 1.0)
        scale = meters / crs.axis_info[0].unit_conversion_factor if meters else 1.0
        x, y = (found[axis].values.astype(float) * scale for axis in "xy")
        return axes_grid(x, y, crs)


def _read(path: Path, name: str, plane: tuple[str, str], places: list[Any], cells: Cells) -> Floats:
    values = np.empty((len(places), len(cells.at)))
    with _reading(path), netCDF4.Dataset(path) as dataset:
        variable = dataset[name]
        if dataset.data_model.startswith("NETCDF4"):  # a chunk may hold all times
            variable.set_var_chunk_cache(size=512 << 20)
        order = 1 if [each for each in variable.dimensions if each in plane] == [*plane] else -1
        others = [each for each in variable.dimensions if each not in plane]
        for some, rows, columns, inner in cells.tiles():
            for k, place in enumerate(places):
                at = dict(zip((*plane, *others), (rows, columns, *place), strict=True))
                tile = variable[tuple(at[each] for each in variable.dimensions)]
                values[k, some] = np.ma.filled(tile.astype(float), np.nan)[inner[::order]]
    return values


def _decoded(variable: xr.DataArray, like: xr.DataArray) -> xr.Variable:
    """Times, in the unit and the calendar of `like`."""
    if variable.dtype.kind in "SUO":  # WRF's 2030-10-21_06:00:00
        texts = np.char.replace(variable.values.astype(str), "_", "T")
    else:
        if not np.isfinite(variable.values).all():
            raise ValueError(f"{variable.name} has gaps")
        attributes = {k: like.attrs[k] for k in ("units", "calendar") if k in like.attrs}
        coded = xr.Variable(variable.dims, variable.values, attributes)
        texts = xr.coders.CFDatetimeCoder().decode(coded).values.astype(str)  # of any calendar
    return xr.Variable(variable.dims, texts.astype("datetime64[ns]"))


def _check_zone(dataset: xr.Dataset, times: xr.DataArray) -> None:
    """xarray reads an offset in the unit. It drops the name of a zone, and flips UTC-7."""
    origin = _text(times, "units").partition(" since ")[2]
    stated = re.findall(r"(?i)(?<![a-z])[a-z]{2}.*", origin)
    for attributes in (
        () if re.search(r":\d\d ?([+-]\d|Z)", origin) else (times.attrs, dataset.attrs)
    ):
        stated += [
            str(x) for key, x in attributes.items() if re.fullmatch(r"(?i)time_?zone|tz", key)
        ]
    stated += re.findall(r"(?i)local (?:standard )?time", _text(times, "long_name"))
    for zone in (x for x in stated if not re.fullmatch(r"(?i)(etc/)?(utc|gmt|ut|z)?[ +:0]*", x)):
        raise ValueError(
            f"its times are in {zone!r}; give them in UTC, or as in hours since 2026-10-25 00:00"
            " -07:00"
        )


def _steps(
    dataset: xr.Dataset, variable: xr.DataArray, found: Coordinates, sizes: dict[Any, int]
) -> pd.DataFrame:
    """Each step's `time`, and how long `before` and `after` it the value holds."""

    def spread(times: xr.Variable) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(times.set_dims(sizes).values.ravel(), tz="UTC").round("s")

    base, lead = found.get("time", found.get("run")), found.get("lead")
    steps = pd.DataFrame(
        {"time": pd.NaT, "before": INSTANT, "after": INSTANT},
        range(int(np.prod([*sizes.values()]))),
    )
    if base is None or ("time" not in found and lead is None and base.size == 1):
        return steps
    _check_zone(dataset, base)
    times = _decoded(base, base)
    if lead is not None and ("time" not in found or set(lead.dims) - set(base.dims)):
        unit = pd.Timedelta(f"1 {_text(lead, 'units').lower()}").to_numpy()
        times = times + lead.variable.astype(float) * unit
    steps["time"] = spread(times)
    about = " ".join(map(str, (variable.name, *variable.attrs.values()))).lower()
    method = re.search(r"time\w*: *(\w+)", _text(variable, "cell_methods"))
    bounds = dataset.get(_text(base, "bounds"))
    if method and method[1] == "point":
        return steps
    if bounds is not None and bounds.ndim == base.ndim + 1:
        ends, own = _decoded(bounds, base), _decoded(base, base)
        pair = [each for each in bounds.dims if each not in base.dims]
        before, after = (spread(own) - spread(ends.min(pair)), spread(ends.max(pair)) - spread(own))
        return steps.assign(
            before=before.where(before > INSTANT, INSTANT),
            after=after.where(after > INSTANT, INSTANT),
        )
    if hours := hours_in(f"{variable.name} {_text(variable, 'long_name')}".lower()):
        return steps.assign(before=hours * HOUR)
    # ECMWF's maxima and WRF's look back to the step before. Others do not say which way.
    if _text(variable, "GRIB_stepType") == "max" or re.search(
        r"since previous|^(10fg|fg10|wspd10max) ", about
    ):
        return steps.assign(before=pd.NaT)
    if method or re.search("(?i)max", f"{variable.name} {_text(variable, 'long_name')}"):
        return steps.assign(before=pd.NaT, after=pd.NaT)
    return steps


def _padding(variable: xr.DataArray, plane: Any, times: pd.Series, sizes: dict[Any, int]) -> Any:
    """The steps that only fill a rectangle: of times and ERA5's `expver`, or of runs and leads."""
    middle = variable.isel({each: variable.sizes[each] // 2 for each in plane})
    empty = np.isnan(middle.values.astype(float)).ravel()
    for k in np.flatnonzero(empty):
        place = dict(zip(sizes, np.unravel_index(k, middle.shape), strict=True))
        empty[k] = variable.isel(place).isnull().all()
    filled = times[~empty]
    is_gap = times.between(filled.min(), filled.max()) & ~times.isin(filled)
    return empty & ~is_gap if len(filled) else ~empty


def _fields(
    path: Path, dataset: xr.Dataset, variable: xr.DataArray, shared: list[Any]
) -> Iterator[Field]:
    """One for each level. Members of an ensemble, and runs, stay together."""
    found, name = _coordinates(dataset, variable, shared), str(variable.name)
    if (plane := _plane(found)) is None or _role(variable) in ("lon", "lat", "time"):
        return
    keys = ("standard_name", "long_name", "description")
    kind, height = classify(name, " , ".join(_text(variable, key) for key in keys))
    kind = UNNAMED if re.fullmatch(r"Band\d+|__xarray_dataarray_variable__", name) else kind
    sizes = {str(d): size for d, size in variable.sizes.items() if d not in plane}
    if np.prod([*sizes.values()], dtype=float) > MOST_STEPS:
        raise InputError(f"{path.name}: {name} has more than {MOST_STEPS:,} steps. Cut it down.")
    members = [d for d in sizes if re.fullmatch(_MEMBER, d.lower())]
    in_time = {d for role in ("time", "run", "lead") if role in found for d in found[role].dims}
    others = {*members, *in_time, *(found["member"].dims if "member" in found else ())}
    levels = [d for d in sizes if d not in others and sizes[d] > 1 and d[:4].lower() != "time"]
    steps = _steps(dataset, variable, found, sizes)
    steps["place"] = list(np.ndindex(*sizes.values()))
    steps["height"] = ALOFT if levels or ("level" in found and height is None) else height
    # xarray lists one variable's height with all the others too.
    own = found.get("height")
    if own is not None and (own.ndim or not height) and not set(own.dims) & set(plane):
        meters = own.variable.set_dims(sizes).values.ravel() * (_meters(own) or 1.0)
        steps["height"] = pd.Series([float(each) or None for each in meters], dtype=object)
    if kind and ("expver" in sizes or len(in_time) > 1):
        steps = steps[~_padding(variable, plane, steps["time"], sizes)]
    labels, by_level = {d: dataset[d].values for d in levels}, defaultdict(list)
    for time, before, after, place, meters in steps.itertuples(index=False):
        at = dict(zip(sizes, place, strict=True))
        label = "".join(f":{labels[d][at[d]]}".removesuffix(".0") for d in levels)
        member = tuple(at[d] for d in members)
        by_level[name + label, meters].append(Step(time, member, place, before, after))
    unit, aliases = _text(variable, "units"), (name, *(_text(variable, key) for key in keys))
    grid, read = partial(_grid, path, name), partial(_read, path, name, plane)
    for (label, meters), some in by_level.items():
        yield Field(path, label, aliases, kind, meters, unit, some, grid, read)


def netcdf_fields(path: Path) -> list[Field]:
    with _reading(path), _open(path) as dataset:
        numeric = (each for each in dataset.data_vars.values() if each.dtype.kind in "iuf")
        shared = _lon_lat_names(dataset)
        return [field for each in numeric for field in _fields(path, dataset, each, shared)]
