"""From a corpus of clean speech to a trained prior."""
