"""Cross-validation: −2 times the mean log-likelihood of the held-out rows, up to a constant."""

from ..._data.samples import Samples
from ..._solving.problem import Problem, Settings
from ..._solving.solution import Solution
from ..continuation import LOOSEST_TOL
from ..folds import on_common_scale, training_folds
from ..likelihood import HeldOutRows, dependence_weight
from ..log_det import ranking_log_det
from ..remaining_gain import deviance_noise, held_out_gain
from ..search import Score
from ..splits import Split
from .base import Criterion


class CrossValidation(Criterion):
    # The score is flat near its least, and half a sweep more for each fit is cheaper than refining two values.
    loosest_tol = LOOSEST_TOL / 10
    counts_edges = False

    def __init__(self, samples: Samples, problem: Problem, n: float, splits: list[Split], settings: Settings) -> None:
        """The samples are worth n rows."""
        samples = on_common_scale(samples)
        self.folds = training_folds(samples, problem, [train for train, _ in splits], settings)
        self._settings, self._weight = settings, dependence_weight(samples)
        self._tests = [
            HeldOutRows(samples.values[test] - fold.mean, fold.isolated, self._weight)
            for fold, (_, test) in zip(self.folds, splits, strict=True)
        ]
        self._training_rows = [n * len(train) / len(samples.values) for train, _ in splits]

    def score_fold(self, fold: int, solution: Solution, is_loose: bool) -> Score:
        log_det, error_bound = ranking_log_det(solution, self._settings, is_loose)
        noise = deviance_noise(solution.p, self._training_rows[fold])
        return Score(self._tests[fold].deviance(solution, log_det), self._weight * error_bound, noise)

    def remaining_gain(self, fits: list[Solution]) -> float:
        return self._weight * held_out_gain(self.folds[0].problem.source, self._training_rows[0], fits, self._tests)
