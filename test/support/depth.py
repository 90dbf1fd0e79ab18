"""Depth images, and the forms in which they are stored."""

import struct
from itertools import groupby

import numpy as np

MILLIMETRES = (np.random.default_rng(0).integers(400, 5000, (32, 48)) * (np.arange(48) % 7 > 1)).astype(np.uint16)


def rvl(values):
    numbers, last = [0] * bool(values.flat[0]), 0
    for is_reading, run in groupby(values.ravel().tolist(), bool):
        numbers.append(len(run := list(run)))
        for reading in run if is_reading else ():
            numbers.append(2 * (reading - last) if reading >= last else 2 * (last - reading) - 1)
            last = reading
    numbers += [0] * (not values.flat[-1])
    digits = "".join(
        f"{int(digit) + 8 * (k < len(f'{number:o}') - 1):x}"
        for number in numbers
        for k, digit in enumerate(reversed(f"{number:o}"))
    )
    words = [int(digits[k : k + 8].ljust(8, "0"), 16) for k in range(0, len(digits), 8)]
    return struct.pack(f"<{2 + len(words)}I", *values.shape[::-1], *words)
