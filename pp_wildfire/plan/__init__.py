"""The plan that users hold, and its file."""
