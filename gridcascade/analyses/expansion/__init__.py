"""What changes to a grid are worth in a year, and which of them to buy."""
