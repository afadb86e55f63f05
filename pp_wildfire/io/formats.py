"""The formats of maps, and the check that a file is what its name says.

GDAL picks a vector driver by content, and some drivers fetch what a file refers to. So no file
reaches it unchecked. A raster is opened with its own driver only.
"""

import contextlib
import re
import sqlite3
from dataclasses import dataclass
from pathlib import Path

from pp_wildfire.errors import InputError

MOST_TEXT_BYTES = 1024**3


@dataclass(frozen=True)
class Format:
    signature: bytes  # a pattern for the start of the file
    raster_driver: str | None = None
    is_text: bool = False
    parts: tuple[str, ...] = ()  # the suffixes of the files that must lie beside it


_XML = rb"(?s)\s*+(?><\?.*?\?>\s*|<!--.*?-->\s*)*+"
_JSON = Format(rb"[\s\x1e]*\{", is_text=True)
JSON_LINES = (".geojsonl", ".geojsons", ".ndjson")
PARQUET = (".parquet", ".geoparquet")
FORMATS = {
    ".shp": Format(rb"\x00\x00\x27\x0a", parts=(".shx", ".dbf")),
    ".gpkg": Format(rb"(?s)SQLite format 3\x00.{52}GP"),
    ".sqlite": Format(rb"SQLite format 3\x00"),
    ".fgb": Format(rb"fgb\x03"),
    ".tab": Format(rb"(?i)\s*!table", parts=(".dat", ".map", ".id")),
    ".mif": Format(rb"(?i)\s*version\s", parts=(".mid",)),
    ".kml": Format(_XML + rb"<(\w+:)?kml", is_text=True),
    ".gml": Format(_XML + rb"<\w[^>]*opengis\.net/(gml|wfs)", is_text=True),
    **dict.fromkeys((".geojson", ".json", ".topojson", *JSON_LINES), _JSON),
    **dict.fromkeys(PARQUET, Format(rb"PAR1")),
    **dict.fromkeys((".tif", ".tiff"), Format(rb"II[*+]\x00|MM\x00[*+]", "GTiff")),
    ".img": Format(rb"EHFA_HEADER_TAG\x00", "HFA"),
    ".asc": Format(rb"(?i)\s*(ncols|nrows|[xy]ll)", "AAIGrid"),
    **dict.fromkeys((".bil", ".flt"), Format(rb"", "EHdr", parts=(".hdr",))),
    ".jp2": Format(rb"\x00\x00\x00\x0cjP", "JP2OpenJPEG"),
    **dict.fromkeys((".nc", ".nc4"), Format(rb"CDF[\x01\x02\x05]|\x89HDF", "netCDF")),
    **dict.fromkeys((".grib", ".grib2", ".grb", ".grb2"), Format(rb"(?s).{0,1000}GRIB", "GRIB")),
}
OTHER_DRIVERS = re.compile(
    rb"<OGR\w*DataSource|<VRTDataset|<GDAL_|<(\w+:)?WFS_|gdal_streamed_alg", re.I
)
_JOINED_TABLES = re.compile(rb"(?i)open\s+table|create\s+view|IsSeamless")  # MapInfo's
_LINKED_TABLES = "SELECT name FROM sqlite_master WHERE sql LIKE '%VirtualOGR%'"


def refers_elsewhere(path: Path) -> InputError:
    return InputError(
        f"{path.name} refers to another file or address, which is never followed. Export the data"
        " itself."
    )


def unreadable(path: Path, cause: object) -> InputError:
    return InputError(f"{path.name} cannot be read ({cause}). Download or export it again.")


def beside(path: Path, ending: str) -> Path | None:
    """The file of the same stem with this ending, in either case."""
    names = (path.with_name(path.stem + each) for each in (ending, ending.lower(), ending.upper()))
    return next((each for each in names if each.is_file()), None)


def head_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(1 << 16)


def looks_right(path: Path) -> bool:
    kind, head = FORMATS[path.suffix.lower()], head_of(path)
    if kind.is_text:  # whatever its Unicode form
        head = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return bool(re.match(kind.signature, head))


def check_file(path: Path) -> None:
    suffix = path.suffix.lower()
    if "!" in str(path) and suffix not in PARQUET and not is_raster(path):
        # pyogrio would take what follows it for a path of its own, which may be an address.
        raise InputError(f"{path}: a layer's path cannot hold a '!'. Rename or move it.")
    if suffix == ".gdb" and path.is_dir():
        return
    if suffix not in FORMATS or not path.is_file():
        raise InputError(
            f"{path.name}: a layer must be a zip, a .gdb folder, or a file that ends in one of"
            f" {', '.join(FORMATS)}."
        )
    kind, head, size = FORMATS[suffix], head_of(path), path.stat().st_size
    if kind.is_text and size > MOST_TEXT_BYTES:
        raise InputError(
            f"{path.name} is more than {MOST_TEXT_BYTES >> 30} GiB of text. Clip it to the net's"
            " area, or save it as a GeoPackage."
        )
    if not looks_right(path):
        raise InputError(
            f"{path.name} is damaged, or is not the {suffix} file that its name says. Export it"
            " again."
        )
    if (
        OTHER_DRIVERS.search(head)
        or (suffix == ".tab" and (size > len(head) or _JOINED_TABLES.search(head)))
        or (suffix == ".sqlite" and _query(path, _LINKED_TABLES))
    ):
        raise refers_elsewhere(path)
    if missing := [each for each in kind.parts if not beside(path, each)]:
        raise InputError(
            f"{path.name} lacks its {' and '.join(sorted(missing))} file. Keep its parts together."
        )
    if suffix == ".shp" and size < 2 * int.from_bytes(head[24:28]):  # its length, in words
        raise unreadable(path, "it is cut short")


def is_raster(path: Path) -> bool:
    kind = FORMATS.get(path.suffix.lower())
    return bool(kind and kind.raster_driver)


def has_sidecars(path: Path) -> bool:
    kind = FORMATS.get(path.suffix.lower())
    return bool(kind and (kind.raster_driver or kind.parts))


def holds_only_rasters(path: Path) -> bool:
    if path.suffix.lower() != ".gpkg":
        return False
    kinds = _query(path, "SELECT data_type FROM gpkg_contents")
    return "features" not in kinds and bool(kinds & {"tiles", "2d-gridded-coverage"})


def _query(path: Path, query: str) -> set[str]:
    try:
        with contextlib.closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as base:
            return {row[0] for row in base.execute(query)}
    except (sqlite3.Error, UnicodeError) as error:
        raise unreadable(path, error) from error
