"""Names for the array types that signatures use."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]
Values: TypeAlias = Mapping[str, Floats]
"""Each parameter's name, and its value in each run of a batch: (runs,)."""
