"""The pilot run that learns the proposal `Odds`, by the cross-entropy method."""
