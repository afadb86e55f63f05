"""What a net must be before anything is read from it."""

import pandapower as pp
from pandapower import pandapowerNet

from pp_wildfire.converter.columns import Columns
from pp_wildfire.errors import InputError, name_some, raise_problems
from pp_wildfire.model.options import checked, number

MOST_BUSES = 200_000
_NOT_MODELED = (
    *("dcline", "bus_dc", "line_dc", "load_dc", "source_dc"),
    *("vsc", "vsc_stacked", "vsc_bipolar", "svc", "ssc", "tcsc"),
)
_NEEDED = {
    "bus": (),
    "line": ("from_bus", "to_bus"),
    "switch": ("bus", "element", "et", "closed"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    **dict.fromkeys(("load", "sgen", "gen", "storage", "ext_grid", "shunt", "motor"), ("bus",)),
    **dict.fromkeys(("ward", "xward", "asymmetric_load", "asymmetric_sgen"), ("bus",)),
}
ELEMENT_TABLES = (*_NEEDED, *_NOT_MODELED)


def check_bus_count(count: int) -> None:
    if count > MOST_BUSES:
        raise InputError(
            f"The net has {count:,} buses; the limit is {MOST_BUSES:,}. Split it by substation and "
            "plan the parts as a batch study."
        )


def check_net(net: pandapowerNet) -> None:
    """Refuse what is no net, too large, or holds elements that we cannot model."""
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(
            f"Expected a pandapower net, not a {type(net).__name__}. Load one with pp.from_json."
        )
    problems = [
        f"net.{table} is missing, or lacks one of the columns {', '.join(columns)}. Rebuild it."
        for table, columns in _NEEDED.items()
        if not hasattr(net.get(table), "columns") or set(columns) - set(net[table].columns)
    ]
    for name in ("f_hz", "sn_mva"):
        checked(f"net.{name}", net.get(name), number(above=True), problems)
    raise_problems(problems)
    if "const_z_percent" in net.load and "const_z_p_percent" not in net.load:
        raise InputError("The net is in an older pandapower's format. Call pp.convert_format(net).")
    if not len(net.bus):
        raise InputError("The net has no buses. Check that it is the right one.")
    check_bus_count(len(net.bus))
    for table in _NEEDED:
        if len(twice := net[table].index[net[table].index.duplicated()]):
            problems.append(
                f"{table} {name_some(twice)}: the index occurs twice. Renumber the rows."
            )
    for table in _NOT_MODELED:
        if len(net.get(table, ())):
            columns = Columns(net, table, problems)
            columns.refuse(
                columns.in_service,
                "DC and FACTS elements are not modeled. Replace each with a load or an sgen at "
                "its AC bus, or take it out of service.",
            )
    raise_problems(problems)
