"""A net, its options and its periods as cases, and the AC verdict on a setting."""
