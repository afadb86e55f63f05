"""The public calls, each a short recipe."""
