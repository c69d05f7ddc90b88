"""What every model offers: a fit, a PyMC model and a posterior."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.errors import DataError, EstimationError, check_choice, warn
from pymc_capture.inference.estimate import Estimate
from pymc_capture.inference.quantities import Quantity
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
    _notes: Sequence[str] = ()  # warnings about the data, which every fit repeats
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

    @abstractmethod
    def _assumptions(self) -> list[str]:
        """What this model assumes, in plain words, beyond what every model does."""

    @abstractmethod
    def _units(self) -> tuple[str, Any]:
        """What the data are one value for each of, and their labels."""

    @abstractmethod
    def _observed(self) -> Array:
        """Each unit's number of captures."""

    @abstractmethod
    def _pointwise(self, N: float, theta: Array) -> Array:
        """Each unit's log-likelihood."""

    @abstractmethod
    def _replicate(self, N: float, theta: Array, rng: np.random.Generator) -> Array:
        """Each unit's number of captures, drawn anew."""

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

        Examples
        --------
        >>> import pymc_capture as pc
        >>> model = pc.CountModel("captures ~ length + fat", pc.load_prinia())
        >>> round(model.fit().N), round(model.fit("conditional").N)
        (423, 429)
        """
        check_choice("method", method, self._methods)
        check_choice("algorithm", algorithm, self._algorithms)
        if method != "full" and (penalized or algorithm != "newton" or N is not None):
            raise DataError(f'penalized, algorithm and N belong to method="full", not "{method}".')
        estimate = self._estimate(method, penalized, algorithm, N)
        estimate.notes[:0] = self._notes
        fit = self._fit_type(estimate, self._describe(estimate), self)
        fit._options = {"method": method, "penalized": penalized, "algorithm": algorithm, "N": N}
        fit._warn()
        return fit

    def simulate(self, N: int, params: Mapping[str, float], *, seed: Any = None) -> Any:
        """The data of a new study of N individuals, with the parameters given by name.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> model = pc.CountModel("captures ~ length + fat", pc.load_prinia())
        >>> seen = model.simulate(2000, {"Intercept": 0, "length": 0, "fat": 0}, seed=1)
        >>> round(len(seen) / 2000, 1)  # 1 − 1/e
        0.6
        """
        from pymc_capture.simulation.generators import simulate_model

        return simulate_model(self, N, params, seed)

    def to_pymc(self, priors: Priors = None) -> Any:
        """The same likelihood as a ``pm.Model``, which starts at the MLE where there is one.

        ``priors`` maps "N", or any name in ``fit.params``, to a distribution made with ``.dist()``.
        The rest keep their defaults: 1/N, and Normal(0, 2.5) on the whitened coefficients. With
        ``priors="flat"``, ``pm.find_MAP`` gives the MLE.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> model = pc.CountModel("captures ~ length + fat", pc.load_prinia())
        >>> "N" in model.to_pymc().named_vars
        True
        """
        from pymc_capture.bayes.build import Blueprint, build

        try:
            peak = self._estimate("full", False, "newton", None).peak
        except EstimationError as error:
            warn(f"{error} Any answer from this PyMC model rests on its priors.")
            peak = None
        for note in self._notes:
            warn(note)
        blueprint = Blueprint(
            self._seen, self._parameters, self._prior_centre(), peak, self._ordering
        )
        return build(blueprint, self._potential, priors)

    def sample(self, priors: Priors = None, *, pointwise: bool | None = None, **kwargs: Any) -> Any:
        """Draw from the posterior, with nutpie where it is installed and PyMC's NUTS otherwise.

        ``priors`` is as in ``to_pymc``. Other arguments, such as ``random_seed`` and ``draws``, go
        to ``pm.sample``. The result is ArviZ's own container. It has a pointwise log-likelihood
        and posterior predictive draws, unless they are too large or ``pointwise=False``.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> model = pc.CountModel("captures ~ 1", pc.load_prinia())
        >>> idata = model.sample(random_seed=1, progressbar=False)
        >>> round(float(idata.posterior["N"].median()) / model.fit().N, 1)
        1.0
        """
        from pymc_capture.bayes.sampling import Observations, sample

        if isinstance(priors, str) and priors == "flat":
            raise DataError('With priors="flat" the posterior may not exist. Leave priors out.')
        data = Observations(*self._units(), self._observed(), self._pointwise, self._replicate)
        return sample(self.to_pymc(priors), data, pointwise, **kwargs)

    def _set_parameters(self, parameters: Sequence[Quantity], size: int) -> None:
        names = ["N", *(parameter.name for parameter in parameters)]
        for name in names:
            if names.count(name) > 1:
                raise DataError(f"The column {name!r} has the name of a parameter. Rename it.")
        self._parameters, self._size = parameters, size
