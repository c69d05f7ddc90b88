"""What every model offers: a fit, a PyMC model and a posterior."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Generic, TypeVar

from custom_ops.kernels import Array
from pymc_capture.data.individuals import Individuals
from pymc_capture.errors import DataError, EstimationError, check_choice, warn
from pymc_capture.inference.estimate import Estimate
from pymc_capture.inference.fitting import Climber, Fitter
from pymc_capture.inference.penalty import Penalty
from pymc_capture.inference.quantities import Quantity
from pymc_capture.inference.study import Study
from pymc_capture.results.fit import Fit
from pymc_capture.results.report import Description

FitType = TypeVar("FitType", bound=Fit)
Priors = Mapping[str, Any] | str | None


class Model(ABC, Generic[FitType]):
    """A likelihood in N and a whitened vector θ, of which the parameters are functions."""

    _fit_type: type[FitType]
    _methods: tuple[str, ...] = ("full",)
    _algorithms: tuple[str, ...] = ("newton",)
    _parameters: Sequence[Quantity]
    _size: int  # the length of θ
    _seen: float
    _ordering: Sequence[Array] = ()  # contrasts of θ that are positive when classes are in order

    @abstractmethod
    def _estimate(self, method: str, penalized: bool, algorithm: str, N: float | None) -> Estimate:
        """Fit, in silence, with arguments that have been checked."""

    @abstractmethod
    def _describe(self, estimate: Estimate) -> Description:
        """The model in words, for the report."""

    @abstractmethod
    def _potential(self, N: Any, theta: Any) -> None:
        """Add the likelihood of these tensors to the PyMC model that is being built."""

    @abstractmethod
    def _prior_centre(self) -> Array:
        """A θ under which an individual is caught about once, whatever its covariates."""

    def fit(
        self,
        method: str = "full",
        *,
        penalized: bool = False,
        algorithm: str = "newton",
        N: float | None = None,
    ) -> FitType:
        """Estimate N.

        Parameters
        ----------
        method : "full", "conditional" or "martingale"
            The full likelihood, the likelihood given who was seen (with Horvitz and Thompson's N),
            or the martingale estimator of a trapping study.
        penalized : bool
            Pull the full-likelihood estimate towards Chao's lower bound.
        algorithm : "newton", "em" or "scoring"
            Newton's method, or the slower algorithm of the model's paper.
        N : float, optional
            Hold the population size at this value, and estimate the other parameters.

        Raises
        ------
        EstimationError
            If N has no finite estimate.
        """
        check_choice("method", method, self._methods)
        check_choice("algorithm", algorithm, self._algorithms)
        if method != "full" and (penalized or algorithm != "newton" or N is not None):
            raise DataError(f'penalized, algorithm and N belong to method="full", not "{method}".')
        estimate = self._estimate(method, penalized, algorithm, N)
        for note in estimate.notes:
            warn(note)
        return self._fit_type(estimate, self._describe(estimate), self)

    def to_pymc(self, priors: Priors = None) -> Any:
        """The same likelihood as a ``pm.Model``, which starts at the MLE where there is one.

        ``priors`` maps "N", or any name in ``fit.params``, to a distribution made with ``.dist()``.
        The rest keep their defaults: 1/N, and Normal(0, 2.5) on the whitened coefficients. With
        ``priors="flat"``, ``pm.find_MAP`` gives the MLE.
        """
        from pymc_capture.bayes.build import Blueprint, build

        try:
            peak = self._estimate("full", False, "newton", None).peak
        except EstimationError:
            peak = None
        blueprint = Blueprint(
            self._seen, self._parameters, self._prior_centre(), peak, self._ordering
        )
        return build(blueprint, self._potential, priors)

    def sample(self, priors: Priors = None, **kwargs: Any) -> Any:
        """Draw from the posterior. Other arguments go to ``pm.sample``."""
        import pymc as pm

        return pm.sample(model=self.to_pymc(priors), **kwargs)

    def _set_parameters(self, parameters: Sequence[Quantity], size: int) -> None:
        names = ["N", *(parameter.name for parameter in parameters)]
        for name in names:
            if names.count(name) > 1:
                raise DataError(f"The column {name!r} has the name of a parameter. Rename it.")
        self._parameters, self._size = parameters, size


class RowModel(Model[FitType]):
    """A model of the individuals seen, with a full and a conditional likelihood."""

    _methods = ("full", "conditional")
    _study: Study
    _rows: Individuals
    _captures: Array  # of each merged row
    _advice = "Try fewer covariates, or penalized=True."

    def _check_existence(self) -> None:
        """Raise EstimationError, with the cause, where the data show that N has no estimate."""

    def _climber(self, algorithm: str, penalty: Penalty | None) -> Climber | None:
        return None

    def _estimate(self, method: str, penalized: bool, algorithm: str, N: float | None) -> Estimate:
        if N is None:
            self._check_existence()
        fitter = Fitter(self._study, self._parameters, self._advice)
        if method == "conditional":
            return fitter.conditional()
        penalty = Penalty.of(self._captures, self._study.weights) if penalized else None
        return fitter.full(penalty, N, self._climber(algorithm, penalty))
