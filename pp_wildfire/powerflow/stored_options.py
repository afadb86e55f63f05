"""Which of `net.user_pf_options` the AC check follows. None of them may weaken it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pandapower import pandapowerNet

# These change the physics, either way. The values are runpp's defaults.
_PHYSICS = {
    **{"trafo_model": "t", "trafo_loading": "current", "trafo3w_losses": "hv"},
    **{"switch_rx_ratio": 2, "voltage_depend_loads": True, "consider_line_temperature": False},
    **{"tdpf": False, "tdpf_delay_s": None, "tdpf_update_r_theta": True},
    **{"distributed_slack": False, "enforce_p_lims": False},
}
_SOLVER = ("algorithm", "init", "init_vm_pu", "init_va_degree", "max_iteration")
_SPEED_ONLY = ("numba", "lightsim2grid", "use_umfpack", "permc_spec", "v_debug")
_ALWAYS = {
    **{"ac": True, "mode": "pf", "calculate_voltage_angles": True, "check_connectivity": True},
    **{"enforce_q_lims": True, "run_control": True, "delta_q": 0, "tolerance_mva": 1e-8},
    **{"neglect_open_switch_branches": False, "only_v_results": False, "recycle": None},
}


@dataclass(frozen=True)
class StoredOptions:
    physics: dict[str, Any]  # a state must pass with these and without them
    solver: dict[str, Any]  # for a second try, where the default does not converge
    overruled: list[str]


def read_stored_options(net: pandapowerNet) -> StoredOptions:
    stored = dict(net.get("user_pf_options") or {})
    usual: dict[str, Any] = _PHYSICS | _ALWAYS
    unusual = {
        name: value
        for name, value in stored.items()
        if name not in _SPEED_ONLY and not (name in usual and np.array_equal(value, usual[name]))
    }
    return StoredOptions(
        {name: value for name, value in unusual.items() if name in _PHYSICS},
        {name: value for name, value in unusual.items() if name in _SOLVER},
        [f"{name}={value}" for name, value in unusual.items() if name not in (*_PHYSICS, *_SOLVER)],
    )
