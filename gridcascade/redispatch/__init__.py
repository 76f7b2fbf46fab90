"""The least-shed LP, and the operating points that it leads to."""
