"""The fitted detection function, as a table of g0 and σ and as curves."""

import numpy as np
import pandas as pd
from scipy.special import expit

from custom_ops.kernels import Array
from custom_ops.kernels.spatial import EXPONENTIAL, HAZARD_HALFNORMAL
from pymc_capture.inference.estimate import Estimate
from pymc_capture.models.spatial.designs import DetectionFormulas
from pymc_capture.models.spatial.drawing import hazard
from pymc_capture.models.spatial.likelihood import SpatialLikelihood
from pymc_capture.results.intervals import two_sided_quantile

_MOST_SHOWN = 6


def _shown(formulas: DetectionFormulas) -> tuple[dict[str, Array], list[str]]:
    """The designs, (2, coefficients), of the settings worth showing, by a label for each.

    The covariates with the fewest values are shown apart. The predictors are averaged over the
    rest, whose names are returned too.
    """
    is_possible = formulas.weights > 0
    frame, weights = formulas.settings[is_possible], formulas.weights[is_possible]
    design = formulas.detection.design[is_possible]
    names: list[str] = []
    for name in sorted(frame, key=lambda name: frame[name].nunique()):
        if len(frame[[*names, name]].drop_duplicates()) <= _MOST_SHOWN:
            names.append(name)
    rest = [name for name in frame if name not in names]
    if not names:
        return {"all": np.average(design, 0, weights)}, rest
    shown = {}
    for rows in frame.groupby(names, observed=True).indices.values():
        values = (frame[name].iloc[rows[0]] for name in names)
        texts = (f"{x:g}" if isinstance(x, float) else x for x in values)
        label = ", ".join(f"{name} {text}" for name, text in zip(names, texts, strict=True))
        shown[label] = np.average(design[rows], 0, weights[rows])
    return shown, rest


def detection_table(
    formulas: DetectionFormulas, likelihood: SpatialLikelihood, estimate: Estimate
) -> tuple[str, pd.DataFrame]:
    """A title, and the table of g0, or λ0, and σ on their own scales."""
    shown, rest = _shown(formulas)
    title = f"Detection, at the average of {', '.join(rest)}" if rest else "Detection"
    level, log_sigma = (np.array([*shown.values()]) @ estimate.theta[likelihood.of_detection]).T
    with np.errstate(over="ignore"):
        is_hazard = likelihood.shape == HAZARD_HALFNORMAL
        peak = {"lambda0": np.exp(level)} if is_hazard else {"g0": expit(level)}
        return title, pd.DataFrame({**peak, "sigma (m)": np.exp(log_sigma)}, list(shown))


@np.errstate(all="ignore")
def detection_curves(
    formulas: DetectionFormulas, likelihood: SpatialLikelihood, estimate: Estimate, level: float
) -> dict[str, pd.DataFrame]:
    """The chance of capture by distance, with Wald limits taken on the log of its hazard."""
    own, shown, z = likelihood.of_detection, _shown(formulas)[0], two_sided_quantile(level)
    coefficients = estimate.theta[own]
    covariance = estimate.required_maximum.covariance[-likelihood.size :, -likelihood.size :][
        own, own
    ]
    widest = min(max(design[1] @ coefficients for design in shown.values()), 20)
    distance = np.linspace(0, (6 if likelihood.shape == EXPONENTIAL else 3.5) * np.exp(widest), 80)

    def log_hazard(predictors: Array) -> Array:
        return np.log(hazard(likelihood.shape, predictors[0], predictors[1], distance).clip(1e-300))

    curves = {}
    for label, design in shown.items():
        predictors = design @ coefficients
        centre = log_hazard(predictors)
        slopes = (
            np.array([log_hazard(predictors + step) - centre for step in 1e-6 * np.eye(2)]) / 1e-6
        )
        se = np.sqrt(
            np.einsum("ad,ab,bd->d", slopes, design @ covariance @ design.T, slopes).clip(0)
        )
        chances = -np.expm1(-np.exp([centre, centre - z * se, centre + z * se]))
        curves[label] = pd.DataFrame(chances.T, distance, ["probability", "lower", "upper"])
    return curves
