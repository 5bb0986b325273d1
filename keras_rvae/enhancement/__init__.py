"""A chain of stages applied to arrays, files, corpora and live chunks."""
