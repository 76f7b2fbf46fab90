"""Statistics of arrays and tables. Nothing here knows of runs, files or the engine."""
