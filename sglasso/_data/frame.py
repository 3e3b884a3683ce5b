"""A matrix with named rows and columns, for data that has names but need not depend on a data-frame library."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._base.validation import FloatArray, Names


@dataclass(frozen=True, eq=False)
class Frame:
    """Acts as the array `values` wherever one is expected, and passes `columns` on to results as names.

    Attributes
    ----------
    values
        The matrix.
    columns, index
        The names of its columns and of its rows.

    Examples
    --------
    >>> import numpy as np
    >>> import sglasso
    >>> frame = sglasso.Frame(np.array([[0.0, 1.0], [1.0, 3.0], [2.0, 4.0]]), ("a", "b"), (1, 2, 3))
    >>> sglasso.fit(frame, l12=0.1).edges
    [('a', 'b')]
    """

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
