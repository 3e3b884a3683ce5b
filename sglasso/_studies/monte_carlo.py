"""`monte_carlo`: a simulation study as one call."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._base import validation as check
from .._base.errors import ConvergenceWarning, warn
from .._base.progress import progress_bar
from .._base.validation import FloatArray, MatrixLike, Table
from .._solving.problem import DEFAULT_TOL, Settings
from .design import ESTIMATORS, TUNINGS, Design
from .replications import run_replications
from .sampling import sampler
from .summary import concatenate, labelled, summarize_study
from .truth import Truth


def monte_carlo(
    precision: MatrixLike,
    n: int | Sequence[int],
    *,
    replications: int = 1000,
    estimator: str | Sequence[str] = tuple(ESTIMATORS),
    tuning: str | Sequence[str] = ("cv", "best"),
    penalties: ArrayLike | None = None,
    cv: int = 2,
    df: float | None = None,
    seed: int | np.random.Generator = 0,
    summary: bool = True,
    tol: float = DEFAULT_TOL,
    n_threads: int | None = None,
    progress: bool | None = None,
) -> Table:
    """Compare estimators on samples from a true precision matrix. All of them see the same samples.

    Parameters
    ----------
    precision
        The truth, as from `sglasso.simulate.precision`. A sparse one stays sparse.
    n
        One or more sample sizes.
    replications
        How many samples of each size are drawn.
    estimator
        Any of "sglasso", "glasso", "glasso_free" (the diagonal not penalised), "combined" (both penalties,
        on a two-way grid of zero and at most ten of the values), and "oracle" (the graphical lasso with
        weights d_i + d_j from the true degrees). The oracle alone needs dense p by p matrices.
    tuning
        Any of "cv" (held-out likelihood on `cv` folds), "best" (the least KL loss over the grid; `frobenius`
        is its own least) and "grid" (a row for every grid point). Above 40 variables, the first two go down
        the grid only until their scores have clearly turned.
    penalties
        The grid of λ. The default is the paper's, for a unit diagonal: 30 values from 1 to 0.01.
    cv
        The number of folds.
    df
        Draw Student-t samples with these degrees of freedom, rather than Gaussian ones.
    seed
        An integer or a NumPy Generator.
    summary
        False gives a row for each replication.
    tol, n_threads
        As for `solve`.
    progress
        Whether to show a bar. By default, long work shows one on a terminal, and writes plain lines elsewhere.

    Returns
    -------
    dict of columns
        A row for each `n`, `estimator` and `tuning`, with the means of `l12`, `l1`, `kl`, `frobenius`,
        `precision`, `recall`, `f1`, `mcc`, `recovered` and `n_edges`, with standard deviations and errors as `kl_sd`,
        `kl_se` and so on. `share` is the share of replications in which SGLASSO has the lower KL loss.
        `unconverged` counts those in which a visited grid point failed; tuning leaves such points out.

    References
    ----------
    .. [1] K. X. Chiong and H. R. Moon, "Estimation of graphical models using the L1,2 norm", The Econometrics
       Journal, doi:10.1111/ectj.12104.

    Examples
    --------
    >>> import sglasso
    >>> truth = sglasso.simulate.precision("star", 4)
    >>> table = sglasso.monte_carlo(truth, 20, replications=5, estimator=["sglasso", "glasso"], tuning="cv")
    >>> table["estimator"].tolist(), table["kl"].shape
    (['sglasso', 'glasso'], (2,))
    """
    estimators, tunings = (
        names_among(estimator, "estimator", ESTIMATORS),
        names_among(tuning, "tuning", TUNINGS),
    )
    sizes = [sample_size(size, cv, tunings) for size in as_list(n, "n")]
    grid, settings = penalty_grid(penalties), Settings.checked(tol, n_threads=n_threads)
    check.integer(replications, "replications")
    truth = Truth(precision, "precision")
    root = int(seed.integers(2**63)) if isinstance(seed, np.random.Generator) else check.integer(seed, "seed", 0)

    parts, n_results = [], replications * len(sizes) * len(estimators) * len(tunings)
    with progress_bar("monte_carlo", "results", progress, n_results) as bar:
        draw = sampler(truth, df)
        for size in sizes:
            design = Design(truth, draw, size, grid, cv, settings)
            seeds = [(root, size, replication) for replication in range(replications)]
            for name, how, rows in run_replications(design, seeds, estimators, tunings, bar):
                parts.append(labelled(rows, n=size, estimator=name, tuning=how))
    table = concatenate(parts)
    if lost := np.count_nonzero(~table["converged"]):
        warn(
            f"In {lost:,} of {len(table['n']):,} results, a fit did not converge and was left out.",
            ConvergenceWarning,
        )
    return summarize_study(table, ["n"]) if summary else table


def as_list(value: object, name: str) -> list[object]:
    """One value or several, as a non-empty list of plain Python values without repeats."""
    values = list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]
    values = [item.item() if isinstance(item, np.generic) else item for item in values]
    if not values:
        raise ValueError(f"{name} must not be empty")
    for position, item in enumerate(values):
        if item in values[:position]:
            raise ValueError(f"{name} has {item!r} more than once")
    return values


def names_among(value: object, name: str, options: Iterable[str]) -> list[str]:
    return [check.choice(item, name, tuple(options)) for item in as_list(value, name)]


def sample_size(n: object, cv: int, tunings: Sequence[str]) -> int:
    """Every fold needs two rows for its covariance."""
    check.integer(cv, "cv", least=2)
    return check.integer(n, "n", least=2 * cv if "cv" in tunings else 2)


def penalty_grid(penalties: ArrayLike | None) -> FloatArray:
    if penalties is None:
        return np.geomspace(1, 0.01, 30)
    values = np.atleast_1d(check.real_array(penalties, "penalties"))
    if values.ndim != 1 or values.size == 0:
        raise ValueError(f"penalties must be a non-empty sequence, but its shape is {values.shape}")
    check.require_all((values > 0) & np.isfinite(values), values, "penalties", "positive and finite")
    return np.unique(values)[::-1]
