"""pandapower nets: objects, JSON files, and the names in `pandapower.networks`."""
