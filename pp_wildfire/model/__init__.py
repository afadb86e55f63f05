"""Plain typed data and pure tree arithmetic."""
