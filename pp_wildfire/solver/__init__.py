"""Running HiGHS, on matrices and on Pyomo models."""
