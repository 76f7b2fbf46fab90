"""Why branches trip. A mechanism gives probabilities; the engine alone draws and changes state."""
