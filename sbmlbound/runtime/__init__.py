"""Settings, limits of time and memory, processes, the cluster and output files."""
