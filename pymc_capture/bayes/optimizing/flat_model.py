"""A PyMC model as functions of one flat vector, in the coordinates that the optimizer wants."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.utils import replace_rvs_by_values
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from custom_ops.kernels import Array
from pymc_capture.bayes.inputs import changeable, current_value
from pymc_capture.bayes.interpreter import interpreted
from pymc_capture.bayes.sizes.tracing import is_abundance, is_whole, seen_by
from pymc_capture.errors import DataError
from pymc_capture.inference.quantities import LARGEST_MULTIPLE


@dataclass(frozen=True)
class Block:
    """The part of the flat vector that holds one free variable."""

    variable: TensorVariable
    place: slice
    shape: tuple[int, ...]
    seen: Array | None  # for an Abundance, the number seen of each element


def _is_untransformed(variable: TensorVariable) -> bool:
    """Whether the optimizer bypasses the transform that PyMC's samplers use for a variable."""
    return is_abundance(variable) or getattr(variable.tag, "untransformed", False)


class FlatModel:
    """A PyMC model whose free variables are laid end to end in one vector, ``x``.

    An Abundance enters as log(1 + N − seen), and any other variable by PyMC's transform. ``start``,
    ``lower`` and ``upper`` are the initial value and the bounds of x. Only the elements that belong
    to an Abundance have finite bounds.

    Without ``priors``, a variable on which only other priors depend is left out of x, and is listed
    in ``unused``.
    """

    def __init__(self, model: pm.Model, priors: bool, start: dict[str, Any] | None = None) -> None:
        self.model = model
        self.priors = priors
        self.x = pt.dvector("x")
        self.potentials = [
            term for term in model.potentials if priors or not getattr(term.tag, "is_prior", False)
        ]
        likelihood = self.potentials + model.observed_RVs
        if not likelihood:
            raise DataError("The model has no likelihood. Add one, such as pc.count_likelihood.")
        used = set(ancestors(likelihood, blockers=None if priors else model.free_RVs))
        self.unused = [] if priors else [v for v in model.free_RVs if v not in used]
        self._transforms = {
            variable: None if _is_untransformed(variable) else transform
            for variable, transform in model.rvs_to_transforms.items()
        }
        initial = self._initial_point(start or {})
        self.blocks = []
        self._values = {}  # what takes the place of each of PyMC's value variables
        starts, bounds = [], []
        end = 0
        for variable in model.free_RVs:
            value_variable = model.rvs_to_values[variable]
            if variable in self.unused:
                constant = pt.as_tensor(initial[variable.name])
                self._values[value_variable] = value_variable.type.filter_variable(constant)
                continue
            if not variable.dtype.startswith("float"):
                raise DataError(
                    f"{variable.name} is discrete, so it cannot be optimized. Sum it out."
                )
            value = initial[variable.name]
            seen = seen_by(variable)
            place = slice(end, end + value.size)
            end = place.stop
            piece = self.x[place].reshape(value.shape) if value.ndim else self.x[place.start]
            limits = np.full((2, value.size), [[-np.inf], [np.inf]])
            if seen is not None:
                seen = np.broadcast_to(current_value(seen, "seen"), value.shape).astype(float)
                # x holds log(1 + N − seen), so the boundary N = seen is at 0 and can be reached.
                piece = seen + pt.expm1(piece)
                # A whole number starts at the number seen, where the search could stall.
                is_guessed = is_whole(variable) and variable.name not in (start or {})
                value = np.log1p(seen if is_guessed else value - seen)
                largest = LARGEST_MULTIPLE * np.maximum(seen.ravel(), 1)
                limits = np.array([np.zeros(seen.size), np.log(largest)])
            self._values[value_variable] = value_variable.type.filter_variable(
                piece.astype(value_variable.dtype)
            )
            self.blocks.append(Block(variable, place, value.shape, seen))
            starts.append(np.ravel(value))
            bounds.append(limits)
        if all(block.seen is None for block in self.blocks):
            raise DataError("No pc.Abundance enters the likelihood, so there is no N to estimate.")
        self.start = np.concatenate(starts)
        self.lower, self.upper = np.hstack(bounds)

    def _initial_point(self, start: dict[str, Any]) -> dict[str, Array]:
        """Each free variable's initial value, transformed unless the optimizer bypasses that."""
        unknown = set(start) - {variable.name for variable in self.model.free_RVs}
        if unknown:
            raise DataError(f"start names {sorted(unknown)}, which are not free variables.")
        with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            point = pm.initial_point.make_initial_point_fn(model=self.model, overrides=start)(0)
        variables = self.model.free_RVs
        inputs = [self.model.rvs_to_values[variable] for variable in variables]
        graphs = self.model.replace_rvs_by_values(variables)
        # PyMC's point is on the transformed scales, and each graph undoes one transform.
        wanted = [
            graph if _is_untransformed(variable) else value
            for variable, value, graph in zip(variables, inputs, graphs, strict=True)
        ]
        values = interpreted(inputs, wanted)(*(point[value.name] for value in inputs))
        return {variable.name: value for variable, value in zip(variables, values, strict=True)}

    def in_flat_vector(self, graphs: Sequence[TensorVariable]) -> list[TensorVariable]:
        """Rewrite expressions of the model's variables as expressions of the flat vector."""
        graphs = replace_rvs_by_values(
            graphs, rvs_to_values=self.model.rvs_to_values, rvs_to_transforms=self._transforms
        )
        return self._substitute(graphs)

    def _substitute(self, graphs: Sequence[TensorVariable]) -> list[TensorVariable]:
        """Replace PyMC's value variables by pieces of x, and ``pm.Data`` by constants.

        The data are frozen so that a later ``pm.set_data`` leaves a fit as it is.
        """
        graphs = graph_replace(graphs, self._values, strict=False)
        constants = {
            shared: shared.type.filter_variable(shared.get_value()) for shared in changeable(graphs)
        }
        return graph_replace(graphs, constants, strict=False)

    def log_density(self, without_priors: Sequence[TensorVariable] = ()) -> TensorVariable:
        """The log-likelihood as an expression of x, with the priors if asked. No Jacobians.

        The variables in ``without_priors`` have flat priors in either case.
        """
        model = self.model
        with_priors = [v for v in model.free_RVs if self.priors and v not in without_priors]
        terms = self.in_flat_vector(self.potentials) if self.potentials else []
        if variables := model.observed_RVs + with_priors:
            logps = transformed_conditional_logp(
                variables,
                rvs_to_values=model.rvs_to_values,
                rvs_to_transforms=self._transforms,
                jacobian=False,
            )
            terms += self._substitute(logps)
        with pytensor.config.change_flags(cxx=""):
            # This cancels the records' own terms against their potentials.
            return rewrite_pregrad(sum(term.sum() for term in terms))

    def with_gradient(self, scalar: TensorVariable, *more: TensorVariable) -> Callable:
        """A function from x, and any ``more`` inputs, to the scalar and its gradient in x."""
        gradient = pytensor.grad(scalar, self.x, disconnected_inputs="ignore")
        return interpreted([self.x, *more], [scalar, gradient])
