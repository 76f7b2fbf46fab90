"""Readers of contingency lists. They name what fails, and leave it to the grid to find it."""
