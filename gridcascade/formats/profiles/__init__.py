"""A year's demand and available output, hour by hour."""
