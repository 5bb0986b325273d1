"""What the trainings of the prior and the guide share: the corpus, the pacing, checkpoints and the optimizer."""
