"""A net from a utility's own layers of lines, switches, loads and sources."""
