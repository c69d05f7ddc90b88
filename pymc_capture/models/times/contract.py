"""What the checks and the fit may ask of a model of capture times, under any baseline."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from custom_ops.kernels import Array
from pymc_capture.contract import Rows
from pymc_capture.inference.estimate import Estimate
from pymc_capture.inference.likelihood import RowLikelihood
from pymc_capture.models.times.data import Events
from pymc_capture.tables.table import Table


@dataclass(kw_only=True, eq=False)
class Times(Rows):
    """The interface of a model of capture times.

    ``theta`` is the vector of parameters on the scale that the optimizer uses. A cumulative hazard
    is an expected number of captures from the start of the study up to some time.
    """

    free_baseline: ClassVar[bool] = False  # True for the Cox baseline, which steps at each capture

    events: Events

    @property
    def source_table(self) -> Table:
        return self.events.table

    @abstractmethod
    def baseline_hazard(self, estimate: Estimate, times: Array) -> Array:
        """The cumulative hazard at each time, from the terms that have no individual covariate."""

    @abstractmethod
    def individual_hazards(self, theta: Array, times: Array) -> Array:
        """Each individual's cumulative hazard, as (individuals, times)."""

    @abstractmethod
    def has_one_course(self, theta: Array) -> bool:
        """Whether everyone's intensity has the same shape over time."""

    @abstractmethod
    def with_steps(self, times: Array) -> RowLikelihood:
        """The likelihood with one more parameter for each time: a jump in the log intensity."""
