"""Plots, and the data of the map."""
