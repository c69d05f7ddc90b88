"""Ops whose kernel gives each row's value, gradient and Hessian in a few predictors."""

from custom_ops.base import Cotangents, KernelOp, Tensors

_PREDICTORS, _ROWS = (0, 0), (0, 1)


class RowwiseOp(KernelOp):
    """The first input holds the predictors, as (predictors, rows). The others are data."""

    output_axes = ((_ROWS,), (_PREDICTORS, _ROWS), (_PREDICTORS, _PREDICTORS, _ROWS))
    differentiable = 1
    differentiable_outputs = 2

    def chain(self, inputs: Tensors, outputs: Tensors, cotangents: Cotangents) -> Tensors:
        _, gradient, hessian = outputs
        of_value, of_gradient = cotangents[:2]
        parts = []
        if of_value is not None:
            parts.append(of_value * gradient)
        if of_gradient is not None:
            parts.append((hessian * of_gradient).sum(axis=1))
        return [sum(parts)]
