"""CPU time to set up many periods, each with its own load and wind, beside one conversion.

python benchmarks/period_setup.py [PERIODS [NET FILE]]
"""

import sys
import time

import pandapower.networks as pn

import pp_wildfire as ppw
from pp_wildfire.converter.state import copy_net, read_state
from pp_wildfire.model.clock import Deadline
from pp_wildfire.model.options import Options
from pp_wildfire.planning.case import prepare
from pp_wildfire.planning.stages import make_stages


def main(count: str = "500", path: str | None = None) -> None:
    net = ppw.read_net(path) if path else pn.mv_oberrhein()
    net.line["beta_per_mw"] = 0.003 * net.line["length_km"]
    shares = [k / int(count) for k in range(int(count))]
    periods = [ppw.Period(str(s), 1, load_scale=0.5 + s / 2, gust_m_s=30 * s) for s in shares]
    prepare(net, Options(), Deadline())  # loads the compiled kernels
    start = time.process_time()
    prepare(net, Options(), Deadline())
    between = time.process_time()
    make_stages(copy_net(net), periods, Options(), read_state(net), Deadline())
    print(f"{len(net.bus)} buses. One conversion: {between - start:.2f} s.", end=" ")
    print(f"{count} periods: {time.process_time() - between:.2f} s.")


if __name__ == "__main__":
    main(*sys.argv[1:])
