"""Which engine checks a net."""

from typing import Any

from pp_wildfire.converter.opendss.circuit import TABLE
from pp_wildfire.powerflow.engine import Engine
from pp_wildfire.powerflow.opendss.engine import OpenDssEngine
from pp_wildfire.powerflow.runpp import PandapowerEngine


def engine_for(net: Any) -> Engine:
    """The engine never changes the net, and nobody else may while it is in use."""
    return OpenDssEngine(net) if TABLE in net else PandapowerEngine(net)
