"""Random streams."""

import zlib

import numpy as np


def generator(seed: int, name: str) -> np.random.Generator:
    """Each source has its own stream, so changing one leaves the others' noise as it was."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])
