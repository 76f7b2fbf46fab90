"""What is left to chance: choices with known probabilities, and the numbers that make them."""
