"""Sound made from random numbers and clean speech, for the guide to learn from."""
