"""Outage logs, staged or timestamped."""
