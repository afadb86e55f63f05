"""Example nets with their fire risk assigned. All three are synthetic.

`case54` and `case138` are our own reconstructions of the paper's studies, not its authors' data.
"""

from pathlib import Path
from typing import Any

from pp_wildfire.api.sweep import line_ratings_mva
from pp_wildfire.converter.files import read_net
from pp_wildfire.errors import InputError
from pp_wildfire.risk.maps.assign import assign_fire_risk

__all__ = ["case54", "case138", "demo", "example_file", "paper_options"]

_PAPER = {
    "duration_h": 1.0,
    "max_outages": 1,
    "shedding": "independent",
    "shutoff": "partial",
    "limits": "strict",
    "shed_cost_per_mwh": 2000.0,
    "ignition_cost": 0.0,
}
_STUDIES = {
    "case54": {
        "energy_cost_per_mwh": 10.0,
        "switching_cost": 100.0,
        "forbidden": ((9, 37), (17, 52), (13, 47), (5, 34), (3, 27), (13, 19), (19, 47)),
    },
    "case138": {
        "energy_cost_per_mwh": 200.0,
        "switching_cost": 200.0,
        # The net's twelve loops. Radiality rules them out anyway.
        "forbidden": (
            *((2, 136), (2, 142), (136, 142), (18, 137), (18, 30, 138), (30, 137, 138), (67, 139)),
            *((105, 140), (67, 105, 141), (67, 140, 141), (105, 139, 141), (139, 140, 141)),
        ),
    },
}


def example_file(name: str) -> Path:
    """The path of an example file, such as "demo.json" or "unbalanced.dss"."""
    kind, package = "networks" if name.endswith((".json", ".dss")) else "gis", Path(__file__).parent
    # A wheel holds the data in the package. A checkout holds it at its top level.
    for folder in (package / "_data" / kind, package.parent / kind / "data"):
        if (folder / name).is_file():
            return folder / name
    raise InputError(
        f"There is no example file {name!r}. Try 'demo.json' or 'demo_fire_zones.shp'."
    )


def demo() -> Any:
    """Two 20 kV substations, with overhead feeders that cross a wooded ridge.

    Two spans there have a switch at each end, so a plan can feed all load and leave them dead.
    """
    net = read_net(example_file("demo.json"))
    assign_fire_risk(net, example_file("demo_fire_zones.shp"), column="HAZ_CLASS", weights="fhsz")
    return net


def _paper_net(name: str) -> Any:
    net = read_net(example_file(f"{name}.json"))
    assign_fire_risk(net, example_file(f"{name}_fire_area.shp"))
    return net


def case54() -> Any:
    """Our reconstruction of the 54-bus study. Beta is 0.3 per MW in the fire area, else 1e-5."""
    net = _paper_net("case54")
    net.line["beta_per_mw"] = (0.3 * net.line["fire_weight"]).clip(lower=1e-5)
    return net


def case138() -> Any:
    """Our reconstruction of the 138-bus study. Beta · rating is 50 % in the fire, else 0.1 %."""
    net = _paper_net("case138")
    net.line["beta_per_mw"] = (0.5 * net.line["fire_weight"]).clip(lower=0.001) / line_ratings_mva(
        net
    )
    return net


def paper_options(name: str) -> dict[str, Any]:
    """The options of the study "case54" or "case138"."""
    if name not in _STUDIES:
        raise InputError(f"There is no study {name!r}. Use 'case54' or 'case138'.")
    return _PAPER | _STUDIES[name]
