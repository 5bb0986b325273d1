"""A prior and its settings applied to arrays, files and corpora."""
