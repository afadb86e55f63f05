"""Variables and constraints, in Pyomo. Nothing here solves."""
