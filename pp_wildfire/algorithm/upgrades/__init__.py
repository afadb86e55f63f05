"""The best upgrades within a budget, and their bound."""
