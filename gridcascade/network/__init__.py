"""The grid and its physics: islands, DC flow and ratings."""
