"""Many nets and periods, from a study file."""
