"""Class weights for common maps. They are our assumptions, not the publishers'."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

NO_DATA = -1.0  # the weight of a class that only says that the value is not known
# What publishers put in a gap without declaring it. A preset's own classes come first.
GAP_CODES = (0, -128, 255, -999, -9999, 32767, -32768, 65535, "no data", "fill-nodata")


@dataclass(frozen=True)
class Preset:
    title: str
    columns: tuple[str, ...]  # where publishers put the class
    weights: Mapping[float | str, float]
    masks: tuple[float | str, ...] = ()  # weigh 0, though nothing was computed there
    roads: tuple[float | str, ...] = ()  # weigh 0, though fuel may stand a few meters away
    covers_all_land: bool = True  # else land under no polygon is no zone


def _spread(groups: Mapping[float, Sequence[float | str]]) -> dict[float | str, float]:
    return {code: weight for weight, codes in groups.items() for code in codes}


_CORINE = _spread(
    {
        0.0: [
            *(111, 112, 121, 122, 123, 124, 131, 132, 133, 212, 213, 331, 332, 335),
            *(421, 422, 423, 511, 512, 521, 522, 523),
        ],
        0.1: [141, 142, 221, 222, 411],
        0.2: [211, 223, 231, 241, 242, 333, 334],
        0.4: [243, 244, 412],
        0.6: [311, 321],
        0.8: [313, 322, 324],
        1.0: [312, 323],
    }
)
# CORINE rasters often hold each code's place in the legend, from 1 to 44.
_CORINE |= {place: _CORINE[code] for place, code in enumerate(sorted(_CORINE), 1)}
_CORINE |= _spread({0.0: [50, 995], NO_DATA: [48, 49, 990, 999]})  # unclassified water, and land

_FUEL_MODELS = _spread(
    {
        0.0: [91, 92, 93, 98, 99],
        0.2: [181, 182, 183, 184],
        0.4: [101, 121, 141, 143, 161, 185, 186, 187, 188, 189, 201],
        0.6: [102, 103, 122, 142, 144, 162, 164, 202],
        0.8: [104, 105, 106, 123, 146, 148, 163, 165, 203],
        1.0: [107, 108, 109, 124, 145, 147, 149, 204],
    }
)
# Each model has a short name too: 102 is GR2.
_FUEL_TYPES = {9: "NB", 10: "GR", 12: "GS", 14: "SH", 16: "TU", 18: "TL", 20: "SB"}
_FUEL_MODELS |= {
    f"{_FUEL_TYPES[int(code) // 10]}{int(code) % 10}": weight
    for code, weight in _FUEL_MODELS.items()
}

PRESETS = {
    "hftd": Preset(
        "CPUC High Fire-Threat District",
        ("HazZone", "HFTD", "Tier"),
        _spread({0.0: ["non-hftd"], 0.5: [2, "tier 2", "zone 1"], 1.0: [3, "tier 3"]}),
        covers_all_land=False,
    ),
    "fhsz": Preset(
        "CAL FIRE Fire Hazard Severity Zones",
        ("HAZ_CLASS", "HAZ_CODE", "FHSZ", "FHSZ_Description"),
        _spread(
            {
                0.0: [-1, -3, "non-wildland", "non-wildland/non-urban"],
                0.1: [-2, "urban unzoned", "non-vhfhsz"],
                0.3: [1, "moderate"],
                0.6: [2, "high"],
                1.0: [3, "very high", "vhfhsz"],
            }
        ),
        covers_all_land=False,
    ),
    "whp": Preset(
        "USFS Wildfire Hazard Potential",
        ("whp", "class_desc"),
        _spread(
            {
                0.0: [6, 7, "non-burnable", "water"],
                0.1: [1, "very low"],
                0.25: [2, "low"],
                0.5: [3, "moderate"],
                0.75: [4, "high"],
                1.0: [5, "very high"],
            }
        ),
        roads=(6, "non-burnable"),
    ),
    "fbfm40": Preset(
        "Scott and Burgan fuel models",
        ("FBFM40",),
        _FUEL_MODELS,
        roads=(91, 99, "NB1", "NB9"),
    ),
    "corine": Preset(
        "CORINE Land Cover", ("CODE_18", "CODE_12", "CODE_06", "CODE_00"), _CORINE, roads=(4, 122)
    ),
    "wfpi": Preset(
        "USGS Wind-enhanced Fire Potential Index",
        ("wfpi",),
        _spread({0.0: [250, 251, 252, 253, 254], NO_DATA: [248, 249, 255]})
        | {index: min(index / 150, 1.0) for index in range(248)},
        masks=(250, 251, 252, 253, 254),
    ),
}
