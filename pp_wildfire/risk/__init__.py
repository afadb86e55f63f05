"""Each line's risk, from maps, forecasts and records."""
