"""What a grid is, and what its parts are called. `flow/` has its physics."""
