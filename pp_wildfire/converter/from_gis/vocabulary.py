"""What utilities call their attributes, and how they write states, kinds and phases."""

import re
from collections.abc import Iterable

_MILE_KM, _KFT_KM = 1.609344, 0.3048


def _same(names: str, factor: float = 1.0) -> dict[str, float]:
    return dict.fromkeys(names.split(), factor)


def _ohms(part: str) -> dict[str, float]:
    lengths = {"km": 1.0, "mile": _MILE_KM, "mi": _MILE_KM, "kft": _KFT_KM}
    return {f"{part}_ohm_{per}{k}": 1 / km for per in ("per_", "") for k, km in lengths.items()}


def _plain(names: str) -> dict[str, dict[str, float]]:
    return {name: {name: 1.0} for name in names.split()}


_NAME = {"name": _same("name facility_id asset_id id")}
_CIRCUIT = {"circuit": _same("circuit circuit_id circuit_name feeder feeder_id feeder_name ckt")}
_AT_NODE = _NAME | _CIRCUIT | {"node": _same("node node_id bus")}
_BETWEEN_NODES = (
    _NAME
    | _CIRCUIT
    | {"from_node": _same("from_node from_node_id node1 from_bus bus1")}
    | {"to_node": _same("to_node to_node_id node2 to_bus bus2")}
)
_STATE = {
    "closed": _same("closed normally_closed normal_state normal_status normal_position")
    | _same("normal_pos normal normally_open open state position status")
}
_LINE = {"line": _same("line line_name line_id element")}
_AMPERES = {"max_i_ka": 1.0} | _same("max_i_a ampacity ampacity_a amps normamps", 1e-3)
_SIZE = _same("sn_mva mva") | _same("sn_kva kva rated_kva size_kva xfmr_kva", 1e-3)
_PHASES = {"phases": _same("phases phase phasing phase_designation")}
_VOLTAGE = {"vn_kv": _same("vn_kv kv nominal_kv voltage_kv") | _same("vn_v voltage_v", 1e-3)}
_CONDUCTOR = {
    "std_type": _same("std_type conductor"),
    "r_ohm_per_km": _ohms("r"),
    "x_ohm_per_km": _ohms("x"),
    "c_nf_per_km": _same("c_nf_per_km c_nf_km"),
    "max_i_ka": _AMPERES,
    "type": _same("type oh_ug construction kind"),
}
# For each layer and pandapower name: the spellings in their order of rank, each with the factor
# from its unit to pandapower's.
SPELLINGS: dict[str, dict[str, dict[str, float]]] = {
    "lines": _BETWEEN_NODES
    | _CONDUCTOR
    | _PHASES
    | _VOLTAGE
    | {
        "length_km": {"length_km": 1.0, "length_m": 1e-3}
        | {"length_ft": _KFT_KM / 1000, "length_mi": _MILE_KM}
    }
    | _plain("in_service switchable parallel df g_us_per_km max_loading_percent")
    | _plain("beta_per_mw fire_weight gamma failure_rate_per_year ignition_cost gust_m_s"),
    "switches": _BETWEEN_NODES
    | _PHASES
    | {
        "type": _same("type kind device_type switch_type device"),
    }
    | _STATE
    | _LINE
    | {"locked": _same("locked locked_out")}
    | _plain("in_service controllable protective switching_cost in_ka"),
    "loads": _AT_NODE
    | _PHASES
    | {
        "p_mw": _same("p_mw mw load_mw peak_mw") | _same("p_kw kw load_kw peak_kw demand_kw", 1e-3),
        "q_mvar": _same("q_mvar mvar") | _same("q_kvar kvar load_kvar", 1e-3),
        "sn_mva": _SIZE,
        "cos_phi": _same("cos_phi power_factor pf"),
        "customers": _same("customers customer_count cust_count num_cust"),
    }
    | _plain("in_service scaling critical shed_cost_per_mwh"),
    "sources": _AT_NODE
    | _VOLTAGE
    | _plain("in_service vm_pu max_p_mw min_p_mw max_q_mvar min_q_mvar energy_cost_per_mwh"),
    "regulators": _BETWEEN_NODES
    | {
        "vm_pu": _same("vm_pu vm_set_pu") | _same("set_v vreg band_center", 1 / 120),
        "band_pu": _same("band_pu") | _same("band_v bandwidth", 1 / 120),
        "max_i_ka": _AMPERES,
    }
    | _LINE
    | _plain("range_percent in_service"),
    "step_downs": _BETWEEN_NODES
    | {
        "sn_mva": _SIZE,
        "vn_hv_kv": _same("vn_hv_kv primary_kv high_kv"),
        "vn_lv_kv": _same("vn_lv_kv secondary_kv low_kv"),
        "vk_percent": _same("vk_percent z_percent"),
    }
    | _LINE
    | _plain("in_service"),
    "capacitors": _AT_NODE
    | {"q_mvar": _same("q_mvar mvar") | _same("q_kvar kvar rated_kvar total_kvar", 1e-3)}
    | _STATE
    | _plain("in_service"),
    "conductors": _CONDUCTOR | {"std_type": _same("std_type conductor name code")},
}
DEVICES = ("switches", "regulators", "step_downs")  # the roles that lie between two nodes
WIRING = ("circuit", "node", "from_node", "to_node")
EMPTY_WORDS = ("", "empty", "null", "none", "nan", "na", "unknown", "unk")
YES_NO = dict.fromkeys(("1", "true", "t", "yes", "y"), True) | dict.fromkeys(
    ("0", "false", "f", "no", "n"), False
)
CLOSED = dict.fromkeys(("closed", "close", "c", "nc", "normallyclosed", "normalclosed", "on"), True)
CLOSED |= dict.fromkeys(("open", "opened", "o", "normallyopen", "normalopen", "off"), False)
_KINDS = {  # the first that fits counts, so a "fused disconnect switch" is a fuse
    "fuse": r"fuse|cutout|^fus?$",
    "CB": r"reclos|breaker|interrupter(?<!loadinterrupter)|^(v?cb|rec|rcl|recl|bkr|brk)$",
    "DS": r"disconnect|isolator|solidblade|jumper|non?load|offload|deadbreak|^(ds|disc)$"
    r"|^(?!.*loadbreak).*(hookstick|knife)",
    "LS": r"^ls$",
    "LBS": r"switch|loadbreak|airbreak|sectionali[sz]er|elbow|gang|^(lbs|sw|tie|goab|scada)$",
}
BYPASS = r"(?<!with)bypass"
NORMAL_STATE = r"norm|nonc"  # in a title
KIND_EXAMPLES = "Switch, Disconnect, Fuse, Recloser or Breaker"
_ARCFM_PHASES = {"4": "A", "2": "B", "1": "C", "6": "AB", "5": "AC", "3": "BC", "7": "ABC"}
_PHASE_COUNTS = {"1": 1, "single": 1, "one": 1, "2": 2, "two": 2, "3": 3, "three": 3}


def squeeze(text: object) -> str:
    """The same for "N.O.", "n/o" and "NO"."""
    return re.sub(r"[\W_]+", "", str(text).casefold())


def switch_type(word: str) -> str | None:
    """pandapower's type, or "fuse". A switch to ground or to a capacitor parts no line."""
    if re.search(r"^(ground(ing)?|earth(ing)?|cap(acitor)?(bank)?)switch", word):
        return None
    word = word.replace("nonfused", "").replace("unfused", "").replace("switchdisconnector", "lbs")
    word = "ds" if re.search(BYPASS, word) and "fuse" not in word else word
    return next((kind for kind, pattern in _KINDS.items() if re.search(pattern, word)), None)


def holds_states(title: str, words: set[str]) -> bool:
    """Whether a column says of some switch that it is open."""
    if words <= YES_NO.keys() and re.search(r"open|clos|norm.*(pos|sta)", title):
        return True
    is_open = {word for word in words if not CLOSED.get(word, word != "no")}
    is_clear = bool(is_open - {"no", "o", "off"}) or (is_open and words & {"nc", "c"})
    return bool(is_clear) and words <= {*CLOSED, "no"}


def line_type(word: str) -> str | None:
    """Spacer cable and aerial cable are overhead."""
    if re.search(r"overhead|aerial|spacer|^(ol|oh)$", word):
        return "ol"
    return "cs" if re.search(r"underground|buried|^(cs|ug|urd|cable)$", word) else None


def phase_letters(word: str) -> str | None:
    word = re.sub("phases?|ph", "", word)
    for spelling in (("l1", "l2", "l3"), "ryb" if re.search("[ry]", word) else "abc"):
        for own, letter in zip(spelling, "ABC", strict=True):
            word = word.replace(own, letter)
    return "".join(sorted(set(word) - {"n"})) if re.fullmatch("n?[ABC]+n?", word) else None


def phase_count(word: str) -> int | None:
    return _PHASE_COUNTS.get(re.sub("phases?|ph|p$", "", word))


def phase_codes(words: Iterable[str], column: str) -> dict[str, str]:
    """ArcFM's codes, if the column holds them. 1 to 3 alone are counts."""
    coded = set(words) & set("4567") or squeeze(column).startswith("phasedesi")
    return _ARCFM_PHASES if coded else {}
