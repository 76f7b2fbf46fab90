"""Tools that know nothing of power grids."""
