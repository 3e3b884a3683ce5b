"""Variables cut into parts with no link between them, so that a penalty with a value for each pair stays small."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._base.csr import Csr
from .._data.samples import Indices

# Small components share a part of about this size. A smaller one costs more calls, and a larger one more empty pairs.
USUAL_SIZE = 128


@dataclass(frozen=True, eq=False)
class Parts:
    part_of: Indices  # for each variable; the parts are numbered from 0 with no gap

    @classmethod
    def of_links(cls, p: int, rows: Indices, columns: Indices) -> "Parts":
        """Each part is a connected component, or several small ones."""
        # Older versions of csgraph take only 32-bit indices, which a matrix has and an array may not.
        links = sparse.csr_matrix((np.ones(len(rows), dtype=bool), (rows, columns)), shape=(p, p))
        _, component_of = connected_components(links, directed=False)
        sizes = np.bincount(component_of)
        is_large = sizes > USUAL_SIZE
        small_sizes = np.where(is_large, 0, sizes)
        shared = (np.cumsum(small_sizes) - small_sizes) // USUAL_SIZE
        own = p + np.arange(len(sizes))
        _, part_of_component = np.unique(np.where(is_large, own, shared), return_inverse=True)
        return cls(part_of_component[component_of])

    @cached_property
    def variables(self) -> list[Indices]:
        """Those of each part, in rising order."""
        return self._grouped(self.part_of)

    @property
    def largest(self) -> int:
        return max(map(len, self.variables))

    def blocks(self, matrix: Csr) -> list[Csr]:
        """The diagonal blocks, with any stored zeros. Entries between parts are left out."""
        rows = matrix.rows()
        within = np.flatnonzero(self.part_of[rows] == self.part_of[matrix.columns])
        blocks = []
        for variables, group in zip(self.variables, self._grouped(self.part_of[rows[within]]), strict=True):
            entries = within[group]
            row_start = np.append(np.searchsorted(rows[entries], variables), len(entries))
            columns = np.searchsorted(variables, matrix.columns[entries])
            blocks.append(Csr(row_start, columns.astype(np.intc), matrix.values[entries]))
        return blocks

    def assemble(self, blocks: Sequence[Csr]) -> Csr:
        """The matrix that has these diagonal blocks, and nothing else."""
        pairs = list(zip(self.variables, blocks, strict=True))
        rows = np.concatenate([variables[block.rows()] for variables, block in pairs])
        columns = np.concatenate([variables[block.columns] for variables, block in pairs])
        values, p = np.concatenate([block.values for block in blocks]), len(self.part_of)
        return Csr.of(sparse.coo_array((values, (rows, columns)), shape=(p, p)))

    def _grouped(self, parts: Indices) -> list[Indices]:
        """For each part, the places where `parts` names it."""
        counts = np.bincount(parts, minlength=self.part_of.max() + 1)
        return np.split(np.argsort(parts, kind="stable"), np.cumsum(counts)[:-1])
