"""Array types that say their dtype. A shape or an index is told where the array is declared."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]  # where several kinds of number will do
Integers = NDArray[np.integer[Any]]  # of more than one width
Reals = NDArray[Any]  # float32 or float64, as scores come; `Any`, so that a cell passes as a float

Bools = NDArray[np.bool_]
Flags = NDArray[np.int8]  # 0 or 1
Int8s = NDArray[np.int8]
Int16s = NDArray[np.int16]
Int32s = NDArray[np.int32]
Int64s = NDArray[np.int64]
Words = NDArray[np.uint64]  # 64 bits each, of a set
Float32s = NDArray[np.float32]
Floats = NDArray[np.float64]
Pairs = NDArray[np.complex128]  # see `containers/pairs.py`
Arena = NDArray[np.int64]  # words that scratch is carved from, by `take`
