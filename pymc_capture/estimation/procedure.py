"""A method of ``pc.estimate`` with its settings, which can be applied to any checked table."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Self

import numpy as np

from pymc_capture.errors import DataError, check_choice
from pymc_capture.estimation import lcmcr
from pymc_capture.estimation.data.capture_table import CaptureTable
from pymc_capture.estimation.lists import weighing
from pymc_capture.estimation.trials import averaging, choosing
from pymc_capture.estimation.weighed import WeighedModels

METHODS = ("average", "bic", "aic", "stepwise", "lcmcr")
_RUN_OPTIONS = ("n_jobs", "checkpoint", "progress")
_INDEPENDENCE_CAVEAT = (
    "N assumes that being on one list does not change the chance of being on the other. If it "
    "raises that chance, which is usual, N is too low."
)
_PRIOR_CAVEAT = "how far the lists depend on each other comes from the prior alone."
_NO_BOOTSTRAP = (
    "The interval is that model's own. It does not allow for the choice of model, so it is too "
    "narrow."
)


def check_method(method: str, table: CaptureTable) -> None:
    """Refuse a method that cannot handle this kind of table, its covariates or its gaps."""
    kinds = {"stepwise": ("lists",), "lcmcr": ("lists", "histories")}.get(method)
    if kinds and (table.kind not in kinds or table.covariates):
        raise DataError(
            f'method="{method}" takes {" or ".join(kinds)}, without covariates. The default '
            "method takes any of them."
        )
    if method == "lcmcr" and table.interruptions:
        raise DataError(
            'method="lcmcr" cannot allow for losses, or for occasions without a survey. '
            "The default method can."
        )


@dataclass(frozen=True)
class Procedure:
    """A method of estimation with its settings. Call it on a table to estimate N.

    The result keeps one, so that ``holdout()`` can apply the same method to other tables.
    """

    method: str
    replicates: int
    seed: int | None
    run_options: dict[str, Any]  # the bootstrap's n_jobs, checkpoint and progress

    @classmethod
    def of(
        cls, method: str = "average", replicates: Any = 1000, seed: Any = None, **options: Any
    ) -> Self:
        """Check the arguments of ``pc.estimate`` that are not about the data."""
        check_choice("method", method, METHODS)
        for name in options:
            if name not in _RUN_OPTIONS:
                raise TypeError(f"estimate() got an unexpected keyword argument {name!r}")
        if not isinstance(replicates, Integral) or replicates < 0:
            raise DataError(f"replicates={replicates!r} must be a whole number, 0 or more.")
        if isinstance(seed, np.random.Generator):
            seed = int(seed.integers(2**53))
        if seed is not None and (not isinstance(seed, Integral) or seed < 0):
            raise DataError(f"seed={seed!r} must be a whole number, 0 or more, or a Generator.")
        return cls(method, int(replicates), None if seed is None else int(seed), options)

    def for_other_tables(self) -> Self:
        """The same method without its checkpoint, which belongs to one table."""
        return replace(self, run_options=self.run_options | {"checkpoint": None})

    def __call__(self, table: CaptureTable) -> WeighedModels:
        weighed = self._run_method(table)
        if table.kind == "lists" and len(table.columns) == 2:
            rests_on = _PRIOR_CAVEAT if self.method == "lcmcr" else _INDEPENDENCE_CAVEAT
            basis = f"{weighed.basis} With two lists nothing can be tested: {rests_on}"
            return replace(weighed, basis=basis)
        return weighed

    def _run_method(self, table: CaptureTable) -> WeighedModels:
        """Run the method: sample, average the models, or choose one and bootstrap the choice."""
        # Three lists or more can have thousands of models, which are fitted in batches.
        has_many_lists = table.kind == "lists" and len(table.columns) > 2
        if self.method == "lcmcr":
            return lcmcr.sample(table.merged(), np.random.default_rng(self.seed))
        if self.method == "average" and has_many_lists:
            # Without a seed, a random search of the models takes 0, so that it is reproducible.
            return weighing.average(table, np.random.default_rng(self.seed or 0))
        if self.method == "average":
            return averaging.average(table)
        choose = weighing.choose if has_many_lists else choosing.choose
        weighed, rule = choose(table, self.method)
        if self.replicates == 0:
            return replace(weighed, basis=f"{weighed.basis} {_NO_BOOTSTRAP}")
        from pymc_capture.estimation.bca import bootstrapped  # joblib is slow to import.

        weights = table.merged().weights  # The rule expects the rows of the merged table.
        return bootstrapped(
            weighed, rule, weights, self.replicates, seed=self.seed, **self.run_options
        )
