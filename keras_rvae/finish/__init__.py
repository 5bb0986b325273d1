"""What may follow the enhancement of a file: a mix to mono, even levels and a set loudness."""
