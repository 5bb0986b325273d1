"""Live enhancement. It is one graph from samples to samples, which this package runs and also exports."""
