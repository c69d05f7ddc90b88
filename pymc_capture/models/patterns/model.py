"""From the designs of a HistoryModel or a ListModel to its likelihood."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from custom_ops.kernels import Array
from custom_ops.kernels.threads import one_blas_thread
from pymc_capture.inference.quantities import LOG, Linear, Quantity, sigma
from pymc_capture.models.base import Model
from pymc_capture.models.missing.specification import OneStep
from pymc_capture.models.mixtures.classes import class_matrix, membership
from pymc_capture.models.mixtures.coordinates import Coordinates, mean_logit
from pymc_capture.models.patterns.capture_patterns import CapturePatterns
from pymc_capture.models.patterns.data import Settings
from pymc_capture.models.patterns.effects import Effects
from pymc_capture.models.patterns.fit import LatentFit
from pymc_capture.models.patterns.likelihood import LogitSharesLikelihood, PatternLikelihood
from pymc_capture.models.patterns.mixture import PatternMixture
from pymc_capture.models.patterns.specification import PatternSpecification
from pymc_capture.tables.histories import capture_matrix


class PatternModel(Model[LatentFit]):
    specification: PatternSpecification | OneStep
    _fit_type = LatentFit

    @one_blas_thread
    def _specify(self, scheme: CapturePatterns, settings: Settings, **layout: Any) -> None:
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
        paths = PatternMixture(scheme.law, capture, class_logits, scheme.stratum, shifted)
        canonical = coordinates.canonical if (ordering := coordinates.ordering()) else None
        parts = paths, weights, coordinates.starts(logit), canonical
        likelihood, tied_shares = PatternLikelihood(*parts, captures), 0
        if settings.covariate_formula is not None:
            likelihood = LogitSharesLikelihood(*parts, shares_logits=of_strata)
            tied_shares = len(seen) - 1
        given, arguments = settings.constraints or [], asdict(settings) | layout
        labels = {"Class weights": settings.class_formula}
        labels["Shares of the strata"] = settings.covariate_formula
        details = [f"{label}: {text}" for label, text in labels.items() if text]
        model_class: Callable[..., PatternModel] = type(self)
        self.specification = PatternSpecification(
            kind="capture histories" + (" with losses" if settings.recorded.losses else ""),
            seen=float(seen.sum()),
            size=coordinates.size,
            parameters=parameters,
            rebuild=partial(model_class, arguments.pop("formula"), **arguments),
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
            details=[*details, *settings.recorded.details],
            constraints=[given] if isinstance(given, str) else given,
            share_names=names[2],
            effects=effects,
            heterogeneity=settings.heterogeneity,
        )
        if settings.gaps:
            read = partial(capture_matrix, histories=records.columns)
            self.specification = OneStep.around(self.specification, settings.gaps, read)


def _not_negative(name: str, weights: Array) -> Quantity:
    note = f"{name} is held at 0, because no mixture of individuals could make it negative."
    return Quantity(name, Linear(weights), LOG, at_bottom=note)
