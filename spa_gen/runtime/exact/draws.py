"""Drawing by inversion."""

import numpy as np

from spa_gen.runtime.arrays import Array
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.query import Query, answer


def invert_uniforms(part: Part, rng: Generator, size: int) -> Array:
    """One draw for each row. The tolerance is far below what any sample could detect."""
    uniforms = np.maximum(rng.random(size), 2.0**-54)
    return answer(part, (size,) if part.rows else (), Exact(1e-7), Query("ppf"), uniforms).value
