import math
from contextlib import closing

from keras_rvae.training.reading import Reading


def read_into(corpus, clips):
    """Their segments, read as a training without a time limit reads them."""
    with closing(Reading(corpus, list(clips), 0, math.inf, may_be_short=False)) as reading:
        reading.wait(math.inf)
        return reading.segments
