"""``fit.sample()`` for a fit from fit_mle."""

from typing import Any

import cloudpickle
import numpy as np
import pymc as pm

from pymc_capture.bayes.inputs import changeable
from pymc_capture.bayes.sampling import with_random_seed
from pymc_capture.errors import DataError


class ModelSampler:
    """Sample a user's PyMC model, provided that it still has the data that were fitted."""

    def __init__(self, model: pm.Model) -> None:
        self._model = model
        variables = changeable(model.basic_RVs + model.potentials)
        self._fitted_data = [(variable, variable.get_value()) for variable in variables]

    def __call__(self, priors: Any, **options: Any) -> Any:
        if priors is not None:
            raise DataError("A fit from fit_mle takes its priors from its model. Leave priors out.")
        for variable, fitted in self._fitted_data:
            if not np.array_equal(variable.get_value(), fitted, equal_nan=True):
                raise DataError(
                    f"{variable.name!r} has been set to other data since this fit was made. Call "
                    "pc.fit_mle again, or pm.sample for the new data."
                )
        return pm.sample(model=self._model, **with_random_seed(options))

    def __getstate__(self) -> bytes:
        # A PyMC model can hold local functions, which plain pickle refuses.
        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))
