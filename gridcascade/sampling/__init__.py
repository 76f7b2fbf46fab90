"""Ways to walk the tree of a model's choices: at random, by importance, or likeliest first."""
