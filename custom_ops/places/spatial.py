"""Spatial capture records averaged over the habitat, as an Op. See ``kernels/spatial/``."""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt

from custom_ops.base import Cotangents, KernelOp, Tensors
from custom_ops.kernels import Array
from custom_ops.kernels.spatial import Plan
from custom_ops.kernels.spatial.averaging import average_over_cells
from custom_ops.linear import Product

_COEFFICIENTS, _CELLS, _RECORDS = (0, 1), (1, 0), (4, 0)


class OverHabitat(KernelOp):
    """Each record's log Σ weight × P(record | cell), with the first derivatives.

    The animals fall into groups, each with its own coefficients of detection. The inputs are those
    coefficients, as (groups, coefficients), the cells' log weights and coordinates, the group of
    each setting and of each record, and the tables of a ``Plan``. The other two outputs are each
    record's gradient in its group's coefficients, and the probability of each cell given it.

    Without ``by_cell`` the weights are data, and the last output is only a few zeros.
    """

    __props__ = ("shape", "by_cell")
    input_ranks = (2, 1, 2, 1, 1, 3, 2, 2, 2, 2)

    def __init__(self, shape: int, by_cell: bool) -> None:
        self.shape = shape  # of the detection function
        self.by_cell = by_cell
        self.differentiable = 1 + by_cell
        cells = _CELLS if by_cell else _COEFFICIENTS
        self.output_axes = (_RECORDS,), (_COEFFICIENTS, _RECORDS), (_RECORDS, cells)

    def function(self) -> Callable[..., tuple[Array, ...]]:
        shape, by_cell = self.shape, self.by_cell

        def run(
            coefficients: Array,
            log_weights: Array,
            cells: Array,
            setting_group: Array,
            record_group: Array,
            design: Array,
            hazards: Array,
            terms: Array,
            uses: Array,
            records: Array,
        ) -> tuple[Array, ...]:
            groups, size = coefficients.shape
            if len(log_weights) != cells.shape[1] or size != design.shape[2]:
                raise ValueError("there must be one weight a cell, and one coefficient a column")
            predictors = np.zeros((len(design), 2))
            for u in range(len(design)):
                group = int(setting_group[u])
                if not 0 <= group < groups:
                    raise ValueError("a setting's group is not an index into the coefficients")
                for j in range(size):
                    predictors[u, 0] += design[u, 0, j] * coefficients[group, j]
                    predictors[u, 1] += design[u, 1, j] * coefficients[group, j]
            value, gradient = np.empty(len(records)), np.empty((size, len(records)))
            centres = np.zeros((len(records), len(log_weights) if by_cell else size))
            plan = Plan(design, hazards, terms, uses, records)
            habitat = cells, log_weights, np.empty((0, 0))
            results = value, gradient, np.empty((0, 0, 0)), centres if by_cell else np.empty((0, 0))
            average_over_cells(shape, predictors, plan, *habitat, *results)
            return value, gradient, centres

        return run

    def chain(self, inputs: Tensors, outputs: Tensors, cotangents: Cotangents) -> Tensors:
        _, gradient, centres = outputs
        cotangent, record_group = cotangents[0], inputs[4].astype("int64")
        by_group = pt.zeros_like(inputs[0])[record_group]
        in_coefficients = pt.inc_subtensor(by_group, (gradient * cotangent).T)
        return (
            [in_coefficients, Product()(cotangent, centres)] if self.by_cell else [in_coefficients]
        )
