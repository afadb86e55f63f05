"""Fitting the rates of faults and ignitions to a utility's records."""
