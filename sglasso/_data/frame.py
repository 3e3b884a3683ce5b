"""A matrix with named rows and columns, for data that has names but need not depend on a data-frame library."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._base.validation import FloatArray, Names


@dataclass(frozen=True, eq=False)
class Frame:
    """Acts as the array `values` wherever one is expected, and passes `columns` on to results as names."""

    values: FloatArray
    columns: Names
    index: Names

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype=dtype) if copy else np.asarray(self.values, dtype=dtype)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, key: Any) -> Any:  # noqa: ANN401 (all of NumPy's indexing)
        return self.values[key]
