"""Studies that plan one net many times."""
