"""Keys: how one is declared and parsed, and the groups that all models share."""
