"""Running cascades in chunks: in this process, in worker processes, or on a cluster."""
