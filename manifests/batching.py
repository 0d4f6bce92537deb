"""Group clips of like length."""

from collections.abc import Sequence

import numpy as np

MAX_LENGTH_RATIO = 1.25


def like_length_batches(
    sizes: Sequence[int] | np.ndarray, max_samples: int | None, max_clips: int | None
) -> list[slice]:
    """Cut ascending `sizes` into batches. Cropping one to its shortest clip takes at most a fifth from any other."""
    batches, start = [], 0
    for stop in range(1, len(sizes) + 1):
        if (
            stop == len(sizes)
            or sizes[stop] > MAX_LENGTH_RATIO * sizes[start]
            or (stop - start + 1) * sizes[start] > (max_samples or np.inf)
            or stop - start == max_clips
        ):
            batches.append(slice(start, stop))
            start = stop
    return batches
