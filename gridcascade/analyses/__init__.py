"""Questions about a grid that are more than a sample of its cascades."""
