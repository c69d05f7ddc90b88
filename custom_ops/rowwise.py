"""Ops whose kernel gives each row's value, gradient and Hessian in a few predictors."""

from custom_ops.base import Cotangents, KernelOp, Tensors

_PREDICTORS, _ROWS = (0, 0), (0, 1)


class RowwiseOp(KernelOp):
    """An Op whose outputs are each row's value, gradient and Hessian in that row's predictors.

    The first input holds the predictors, as (predictors, rows). The others are data.
    """

    output_axes = ((_ROWS,), (_PREDICTORS, _ROWS), (_PREDICTORS, _PREDICTORS, _ROWS))
    differentiable = 1
    differentiable_outputs = 2

    def chain(self, inputs: Tensors, outputs: Tensors, cotangents: Cotangents) -> Tensors:
        _, gradient, hessian = outputs
        value_cotangent, gradient_cotangent = cotangents[:2]
        terms = []
        if value_cotangent is not None:
            terms.append(value_cotangent * gradient)
        # The gradient is itself differentiated when a graph asks for second derivatives.
        if gradient_cotangent is not None:
            terms.append((hessian * gradient_cotangent).sum(axis=1))
        return [sum(terms)]
