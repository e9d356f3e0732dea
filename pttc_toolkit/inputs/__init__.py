"""Random inputs: power curves, correlated sampling and users' tables."""
