"""From the designs of a HistoryModel or a ListModel to its likelihood."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from custom_ops.kernels import Array
from custom_ops.kernels.threads import one_blas_thread
from pymc_capture.inference.quantities import LOG, Linear, Quantity, sigma
from pymc_capture.models.base import Model
from pymc_capture.models.latent.coordinates import Coordinates, mean_logit
from pymc_capture.models.latent.effects import Effects
from pymc_capture.models.latent.fit import LatentFit
from pymc_capture.models.latent.likelihood import LatentLikelihood, LogitSharesLikelihood
from pymc_capture.models.latent.paths import Paths, class_matrix, membership
from pymc_capture.models.latent.reading import Settings
from pymc_capture.models.latent.scheme import Scheme
from pymc_capture.models.latent.specification import LatentSpecification


class LatentModel(Model[LatentFit]):
    specification: LatentSpecification
    _fit_type = LatentFit

    @one_blas_thread
    def _specify(self, scheme: Scheme, settings: Settings, **layout: Any) -> None:
        """Join the designs of capture, of the classes and of the strata into one likelihood."""
        records, classes = scheme.records, scheme.classes
        seen, weights = np.bincount(records.stratum, records.weights), records.weights
        class_names = records.class_design.names if records.class_design else ["Intercept"]
        share_names, shares = [], np.zeros((len(seen), 1, 0))
        if design := records.share_design:  # The shares sum to 1, so they have no intercept.
            share_names = [name for name in design.names if name != "Intercept"]
            shares = design.matrix[np.isin(design.names, share_names)].T[:, None]
        is_linear, normal = (
            ~np.isin(scheme.names, scheme.positive),
            settings.heterogeneity == "normal",
        )
        scaled = ["sigma"] if normal else list(scheme.positive)
        names = [
            [name for name in scheme.names if name not in scheme.positive],
            [f"class{h}[{name}]" for h in range(2, classes + 1) for name in class_names],
            [f"stratum[{name}]" for name in share_names],
            [f"log({name})" for name in scaled],
        ]
        of_classes = membership(class_matrix(records.class_design, records.strata), classes)
        designs = [scheme.matrix.compress(is_linear, axis=2), of_classes, shares]
        measure = np.r_[weights, seen], seen / seen.sum()
        coordinates = Coordinates(scheme.law, designs, names, settings.constraints, *measure)
        capture, class_logits, of_strata = map(coordinates.affine, range(3), designs)
        effects, parameters = None, coordinates.parameters()[: sum(map(len, names[:3]))]
        if normal:
            effects = Effects(
                scheme.common_shift()[:, None], coordinates.logs(), scheme.capture_variance
            )
            parameters.append(sigma(effects.logs[0]))
        elif scaled:
            effects = Effects(np.eye(len(is_linear))[:, ~is_linear], coordinates.logs(), None)
            parameters += map(_not_negative, scaled, effects.logs)

        captures = records.captures.sum(axis=1).astype(float)
        mean = np.average(captures, weights=weights)
        logit = mean_logit(max(min(2 * (mean - 1), mean), 0.2), scheme.occasions)
        shifted = effects.on(scheme.matrix) if effects else None
        paths = Paths(scheme.law, capture, class_logits, scheme.stratum, shifted)
        canonical = coordinates.canonical if (ordering := coordinates.ordering()) else None
        parts = paths, weights, coordinates.starts(logit), canonical
        likelihood, tied_shares = LatentLikelihood(*parts, captures), 0
        if settings.covariate_formula is not None:
            likelihood = LogitSharesLikelihood(*parts, shares_logits=of_strata)
            tied_shares = len(seen) - 1
        given, arguments = settings.constraints or [], asdict(settings) | layout
        labels = {"Class weights": settings.class_formula}
        labels["Shares of the strata"] = settings.covariate_formula
        model: Any = type(self)
        self.specification = LatentSpecification(
            kind="capture histories",
            seen=float(seen.sum()),
            size=coordinates.size,
            parameters=parameters,
            rebuild=partial(model, arguments.pop("formula"), **arguments),
            notes=settings.notes,
            ordering=ordering,
            tied_shares=tied_shares,
            likelihood=likelihood,
            rows=records.rows,
            captures=captures,
            formula=settings.formula,
            advice=scheme.advice,
            scheme=scheme,
            coordinates=coordinates,
            logit=logit,
            details=[f"{label}: {text}" for label, text in labels.items() if text],
            constraints=[given] if isinstance(given, str) else given,
            share_names=names[2],
            effects=effects,
            heterogeneity=settings.heterogeneity,
        )


def _not_negative(name: str, weights: Array) -> Quantity:
    note = f"{name} is held at 0, because no mixture of individuals could make it negative."
    return Quantity(name, Linear(weights), LOG, at_bottom=note)
