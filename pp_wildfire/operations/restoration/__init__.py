"""Crews: who patrols what, and when each step is then taken."""
