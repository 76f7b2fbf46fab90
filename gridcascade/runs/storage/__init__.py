"""A run's folder: its record, its tables' columns, and writing that survives a kill."""
