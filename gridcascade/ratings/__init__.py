"""Branch ratings: every rule that sets them."""
