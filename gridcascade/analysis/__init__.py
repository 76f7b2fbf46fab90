"""Questions that the engine answers without writing a run."""
