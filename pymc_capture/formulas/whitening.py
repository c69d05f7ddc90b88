"""Rotate a design so that its columns are uncorrelated, which keeps the optimizer stable."""

from collections.abc import Sequence

import numpy as np

from custom_ops.kernels import Array
from custom_ops.kernels.threads import BLOCK, one_blas_thread, over_blocks
from pymc_capture.errors import DataError, quoted

_COLLINEAR = 1e-9


def _factor(matrix: Array, weights: Array) -> Array:
    """R in the QR decomposition of the weighted design, by blocks, so that it is never copied."""
    if len(weights) > BLOCK:
        # Cholesky's is far quicker, and as good where the columns are far from collinear.
        gram = np.sum(over_blocks(lambda own, w: (own * w) @ own.T, matrix, weights), axis=0)
        sizes = np.sqrt(np.diag(gram))
        usable = np.isfinite(gram).all() and sizes.all()
        if usable and np.linalg.eigvalsh(gram / np.outer(sizes, sizes))[0] > 1e-3:
            return np.linalg.cholesky(gram).T.astype(float)
    factors = over_blocks(lambda own, w: np.linalg.qr((own * np.sqrt(w)).T, "r"), matrix, weights)
    return np.asarray(np.linalg.qr(np.vstack(factors), "r") if len(factors) > 1 else factors[0])


@one_blas_thread
def whiten(matrix: Array, weights: Array, names: Sequence[str]) -> tuple[Array, Array]:
    """Rotate and scale the columns to be orthogonal, with a mean square of 1.

    Returns the new matrix, and the matrix that takes its coefficients to the user's.
    """
    triangle = np.zeros((len(matrix), len(matrix)))
    factor = _factor(matrix, weights / weights.sum())
    triangle[: len(factor)] = factor
    sizes = np.linalg.norm(triangle, axis=0)
    for j in np.flatnonzero(np.abs(np.diag(triangle)) <= _COLLINEAR * sizes).tolist():
        if sizes[j] == 0:
            raise DataError(
                f"The term {names[j]!r} is 0 for every individual. Remove it, or merge levels."
            )
        parts = np.linalg.solve(triangle[:j, :j], triangle[:j, j]) * sizes[:j] / sizes[j]
        others = [names[k] for k in np.flatnonzero(np.abs(parts) > 1e-7).tolist()]
        raise DataError(
            f"The terms are collinear: {names[j]!r} follows from {quoted(others)}, so their "
            "effects cannot be told apart. Remove one of them, or centre a covariate that is "
            "raised to a power."
        )
    to_user = np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None]).astype(float)
    whitened = np.empty(matrix.shape)
    over_blocks(lambda own, result: np.matmul(to_user.T, own, out=result), matrix, whitened)
    return whitened, to_user
