"""The N-1 secure dispatch."""
