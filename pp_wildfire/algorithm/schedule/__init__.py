"""The best settings for several periods together, and their bound."""
