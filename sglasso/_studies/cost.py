"""What a replication will take, judged before any sample is drawn."""

import math
from typing import NamedTuple

from .._base.validation import FloatArray
from .._data.sources import LARGEST_DENSE
from .._selection.continuation import HISTORY_BYTES
from .._solving.memory import component_bytes
from .design import ESTIMATORS
from .sampling import BYTES_PER_VALUE

# The dense end of a grid, which only the tuning "grid" visits, takes about this many times as long as the rest.
_WHOLE_GRID_WORK = 10
# While chance gives a variable at most this many links, the sparse method does with this many bytes for each variable.
_FEW_CHANCE_LINKS, _SPARSE_BYTES_PER_VARIABLE = 4, 10_000


class Replication(NamedTuple):
    p: int
    n: int
    estimator: str
    tuning: str
    grid: FloatArray
    cv: int

    @property
    def _n_sequences(self) -> int:
        return self.cv if self.tuning == "cv" else 1

    def work(self) -> float:
        """In no unit: it only says which of two takes longer."""
        n_fits = len(ESTIMATORS[self.estimator].points(self.grid)) * self._n_sequences
        return (n_fits * self.p * (_WHOLE_GRID_WORK if self.tuning == "grid" else 1) + self.n) * float(self.p) ** 2

    def peak_bytes(self, has_unit_diagonal: bool) -> float:
        """It allows for a dense W, unless the truth's scale is known and no penalty is small enough to need one."""
        p, matrix = self.p, 8.0 * self.p**2
        samples, history = BYTES_PER_VALUE * self.n * p, min(matrix * self._n_sequences, HISTORY_BYTES)
        if p <= LARGEST_DENSE or ESTIMATORS[self.estimator].needs_whole_covariance:
            return samples + history + (3 + 2 * self._n_sequences) * matrix + component_bytes(p, "block")
        if has_unit_diagonal and self._chance_links() <= _FEW_CHANCE_LINKS:
            return samples + history + _SPARSE_BYTES_PER_VARIABLE * p
        return samples + history + matrix + component_bytes(p, "block")

    def _chance_links(self) -> float:
        """Of one among independent variables of unit variance, at the smallest penalty."""
        rows = self.n * (1 - 1 / self.cv) if self.tuning == "cv" else self.n
        threshold = min(l1 + l12 for l12, l1 in ESTIMATORS[self.estimator].points(self.grid))
        return self.p * math.erfc(threshold * math.sqrt(rows / 2))
