"""Where a net lies: its routes on the ground, and its layout on a page."""
