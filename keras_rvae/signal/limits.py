"""The sample rates and channel counts that are accepted."""

import numbers

MIN_RATE = 4_000
MAX_RATE = 384_000
MAX_CHANNELS = 64
MOST_JOINT_CHANNELS = 8
FEWEST_FRAMES = 9  # In under 0.12 s there is no telling speech from noise, so it passes as it is.


def check_rate(rate: object) -> int:
    """`rate` as an int, or a ValueError that names the limit."""
    if not isinstance(rate, numbers.Real) or not MIN_RATE <= float(rate) <= MAX_RATE or float(rate) % 1:
        raise ValueError(
            f"the sample rate must be a whole number from {MIN_RATE} to {MAX_RATE} Hz (4 to 384 kHz), got {rate!r}"
        )
    return int(float(rate))


def check_channels(channels: int) -> None:
    if not 1 <= channels <= MAX_CHANNELS:
        raise ValueError(f"{channels} channels: the limit is {MAX_CHANNELS}")


def joint_count(channels: str, count: int, notices: list[str], *, is_recording: bool) -> int:
    """How many channels are enhanced together. With "auto" a file's are, but the rows of an array may be a batch."""
    if channels == "joint" and count > MOST_JOINT_CHANNELS:
        notices.append(f"at most {MOST_JOINT_CHANNELS} channels can be joint: each of these {count} is enhanced alone")
    return (
        count if count <= MOST_JOINT_CHANNELS and (channels == "joint" or (channels == "auto" and is_recording)) else 1
    )
