"""Search, bounds and the paper's decomposition. Nothing here sees a pandapower net."""
