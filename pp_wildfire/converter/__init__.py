"""From a pandapower net to the grid and back, and the AC power flow."""
