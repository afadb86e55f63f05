"""OpenDSS as an engine of the AC check."""
