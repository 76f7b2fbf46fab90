"""Random decisions: choices with known probabilities, and the streams that make them."""
