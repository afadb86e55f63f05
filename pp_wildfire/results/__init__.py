"""The results that users hold, and their files."""
