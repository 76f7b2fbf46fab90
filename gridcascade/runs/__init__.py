"""Runs: their tables and provenance, and how they are made, stored, resumed and opened."""
