"""Readers of grid files. Each ends in the tables of `case`, which become a Grid."""
