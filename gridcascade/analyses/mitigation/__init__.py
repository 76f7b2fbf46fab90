"""Remedies: which relays to upgrade, and how measures compare."""
