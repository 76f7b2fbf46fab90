"""`check`: whether a grid is fit for cascades, and what was understood of its tables."""
