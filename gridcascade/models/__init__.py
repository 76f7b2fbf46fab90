"""Models: named presets of initiating event, mechanisms and control, and their parameters."""
