"""From a fire-risk map to each line's weight and beta."""
