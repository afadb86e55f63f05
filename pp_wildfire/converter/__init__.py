"""From a pandapower net to the grid and back, and nets from other files."""
