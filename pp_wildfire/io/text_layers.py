"""GeoJSON, KML and GML. GDAL gets a checked copy in UTF-8, since it skips in silence what it
cannot parse, follows links, and writes beside a GML file."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.parsers import expat

from pp_wildfire.io.formats import JSON_LINES, check_file, refers_elsewhere, unreadable
from pp_wildfire.io.text import read_text


@dataclass(frozen=True)
class Contents:
    """What a file says of itself."""

    features: int | None = None
    is_page: bool = False  # a server sent only a part of its features


def checked_copy(path: Path, folder: Path) -> tuple[Path, Contents]:
    text, copy = read_text(path), folder / path.name
    if path.suffix.lower() in (".kml", ".gml"):
        text = re.sub(r"\A\s*(<\?xml[^>]*>)?", '<?xml version="1.0" encoding="UTF-8"?>', text)
        contents = _scan_xml(text, path)
    else:
        if path.suffix.lower() in JSON_LINES:
            features = filter(str.strip, re.split("[\r\n\x1e]", text))
            text = f'{{"type": "FeatureCollection", "features": [{",".join(features)}]}}'
            copy = copy.with_suffix(".geojson")
        contents = _scan_json(text, path)
    copy.write_text(text, encoding="utf-8")
    check_file(copy)
    return copy, contents


def _scan_xml(text: str, path: Path) -> Contents:
    if re.search(r"(?i)<(\w+:)?NetworkLink\b", text):
        raise refers_elsewhere(path)
    try:  # GDAL finds no features in a GML file that is cut short, and says nothing
        expat.ParserCreate().Parse(text, True)
    except expat.ExpatError as error:
        raise unreadable(path, f"it is cut short, or is not valid XML: {error}") from error
    is_empty = re.search(r"<(\w+:)?(kml|FeatureCollection)\b", text) and not re.search(
        r"<(\w+:)?(Placemark|GroundOverlay|featureMember|member|Polygon|posList)\b", text
    )
    counts = dict(re.findall(r"""\bnumber(Matched|Returned)=["'](\d{1,18})""", text[: 1 << 16]))
    fewer = int(counts.get("Matched", 0)) > int(counts.get("Returned", 10**18))
    has_next = re.search(r"""\snext=["']http""", text[: 1 << 16])
    return Contents(0 if is_empty else None, fewer or bool(has_next))


def _scan_json(text: str, path: Path) -> Contents:
    def scan(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        """Checks each object, and drops its coordinates to save memory."""
        members = {}
        for key, value in pairs:
            name = key.lower().partition("\0")[0]  # as GDAL compares names
            if (
                name == "crs"
                and isinstance(value, dict)
                and re.search(r"(?i)link|url|href", str(value))
            ):
                raise refers_elsewhere(path)
            members[name] = value
        kind, parts = str(members.get("type")).lower(), members.pop("coordinates", None)
        if parts and kind in ("polygon", "multipolygon", "multilinestring"):
            rings = (ring for part in parts for ring in part) if kind == "multipolygon" else parts
            if not {type(at[k]) for ring in rings for at in ring for k in (0, 1)} <= {int, float}:
                raise TypeError
        return members

    try:
        top = json.loads(text, object_pairs_hook=scan, strict=False)
    except (json.JSONDecodeError, RecursionError) as error:
        raise unreadable(path, f"it is cut short, or is not valid JSON: {error}") from error
    except (TypeError, LookupError) as error:
        raise unreadable(path, "a feature's coordinates are not pairs of numbers") from error
    if not isinstance(features := top.get("features"), list):
        if "error" in top:
            raise unreadable(path, f"it holds a server's error and no map: {top['error']!s:.200}")
        return Contents()
    totals = (top.get(name) for name in ("numbermatched", "totalfeatures"))
    return Contents(
        len(features),
        any(isinstance(total, int) and total > len(features) for total in totals)
        or "'exceededtransferlimit': True" in str(top | {"features": None})
        or "'rel': 'next'" in str(top.get("links")),
    )
