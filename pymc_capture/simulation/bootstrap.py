"""Refit a model to resampled data, and read errors and intervals from the replicates."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from pymc_capture.contract import Resampler
from pymc_capture.errors import DataError, EstimationError, check_choice, warn
from pymc_capture.inference.estimate import Options
from pymc_capture.report.blocks import (
    Report,
    Table,
    warning_alerts,
)
from pymc_capture.report.text import as_text
from pymc_capture.results.fit import Fit
from pymc_capture.results.intervals import sides_and_share, signed_root
from pymc_capture.results.values import Interval
from pymc_capture.simulation.generators import specification_of
from pymc_capture.simulation.replicates import Row, replicate

KINDS = ("parametric", "semiparametric", "nonparametric")


def bootstrap(fit: Fit, replicates: int, kind: str, **run_options: Any) -> "Bootstrap":
    """Refit a model to resampled data. This is what ``fit.bootstrap`` does.

    The keywords are ``seed``, ``n_jobs``, ``checkpoint`` and ``progress``, as in ``run_study``.
    """
    check_choice("kind", kind, KINDS)
    estimate = fit.estimate
    names = list(estimate.values)
    draw = specification_of(fit).resampler(estimate, kind)
    truth = round(fit.N) if _can_calibrate(fit, kind) else None
    # A scale that itself takes a bootstrap is too slow to find again in each replicate.
    scale = estimate.ratio_scale("N") if estimate.scaling == "bootstrap" else None
    settings = {"kind": kind, "method": estimate.method, "seen": fit.n, "parameters": names}
    rows = replicate(
        _Refit(draw, estimate.options, names, truth, scale), replicates, settings, **run_options
    )
    result = Bootstrap(fit, kind, rows)
    for note in _notes(result):
        warn(note)
    return result


@dataclass(frozen=True)
class _Refit:
    """One bootstrap replicate, as a task that can be sent to a worker: resample, then fit.

    Its row holds each estimate under its position in ``names``, and under "root" the signed root of
    the ratio statistic at the true N. If the fit fails, the row holds only the "failure".
    """

    draw: Resampler
    options: Options
    names: Sequence[str]  # the quantities of the original fit, with N first
    truth: int | None  # the N of the simulated population, where the ratio statistic is wanted
    scale: float | None  # that statistic's scale, unless each replicate has its own

    def __call__(self, rng: np.random.Generator) -> list[Row]:
        try:
            refitted = self.draw(rng).estimate(self.options)
            row: Row = {}
            if self.scale is not None:
                refitted.scaling = None
            if self.truth is not None:
                root = signed_root(refitted, self.truth, "profile")
                row["root"] = root / math.sqrt(self.scale or 1.0)
        except (DataError, EstimationError) as error:
            return [{"failure": str(error)}]
        values, undetermined = refitted.values, refitted.undetermined
        # A sample that lacks a factor's level has coefficients that mean something else.
        names = self.names if list(values) == self.names else self.names[:1]
        for place, name in enumerate(names):
            # An undetermined coefficient is arbitrary, but a rate or a probability at the end of
            # its range is still an estimate.
            if name not in undetermined or refitted.links[name].name != "identity":
                row[str(place)] = float(values[name])
        return [row]


class Bootstrap:
    """The result of ``fit.bootstrap()``. Print it for a report.

    Attributes
    ----------
    estimates : pandas.DataFrame
        N and the parameters in each replicate, with NaN where it gave no value.
    failures : pandas.Series
        The error message of each replicate that could not be fitted.
    se : float
        The standard deviation of N over the replicates that were fitted.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> fit = pc.CountModel("captures ~ 1", pc.load_netherlands("age"), weights="freq").fit()
    >>> boot = fit.bootstrap(50, seed=1)
    >>> boot.estimates.shape, round(boot.se / fit.se)
    ((50, 2), 1)
    """

    def __init__(self, fit: Fit, kind: str, rows: list[Row]) -> None:
        self.fit, self.kind = fit, kind
        names = {str(place): name for place, name in enumerate(fit.estimate.values)}
        frame = pd.DataFrame(rows).set_index("replicate")
        frame = frame.reindex(columns=[*names, "root", "failure"])
        self.estimates = frame[list(names)].astype(float).rename(columns=names)
        self.failures = frame["failure"].dropna()
        self._roots = frame["root"].astype(float).dropna().to_numpy()
        self.se = float(self.estimates["N"].std())

    def interval(
        self,
        level: float = 0.95,
        method: str = "percentile",
        alternative: str = "two-sided",
        *,
        parameter: str | None = None,
    ) -> Interval:
        """A bootstrap interval for N, or a percentile interval for the named parameter.

        "percentile" counts each failed replicate as an infinite N in the upper limit. "calibrated"
        is the profile interval at ``cutoff``, and is never narrower than the plain one.
        ``alternative`` is as in ``fit.interval``.

        Parameters
        ----------
        level : float
            The confidence level, such as 0.95.
        method : "percentile" or "calibrated"
        alternative : "two-sided", "greater" or "less"
            Both limits, the lower alone, or the upper alone.
        parameter : str, optional
            A name in ``fit.params``. By default N.

        Returns
        -------
        Interval

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ 1", pc.load_prinia()).fit()
        >>> boot = fit.bootstrap(99, seed=1)
        >>> [round(x, -1) for x in boot.interval(0.9)]
        [230.0, 310.0]
        """
        check_choice("method", method, ("percentile", "calibrated"))
        estimate = self.fit.estimate
        name = estimate.named(parameter)
        if name == "N" and estimate.size_is_fixed:
            raise DataError("This fit holds N fixed, so N has no interval.")
        sides, share = sides_and_share(level, alternative)
        least, most = estimate.links[name].range
        limits = {-1: least, 1: most}  # by side: −1 is the lower limit, and 1 the upper
        if method == "calibrated":
            if name != "N":
                raise DataError("The calibrated interval is for N alone.")
            # Near N = n the simulated studies miss almost no one, and would give too low a cut-off.
            cutoff = max(self.cutoff(level, alternative), NormalDist().inv_cdf(share) ** 2)
            for side in sides:
                limits[side] = estimate.profile("N").limit(side, cutoff * estimate.ratio_scale("N"))
        else:
            column = self.estimates[name]
            for side in sides:
                values = column.fillna(math.inf) if name == "N" and side > 0 else column.dropna()
                # Changing the sign turns a lower quantile into an upper one, so both round
                # outwards.
                limits[side] = max(side * _quantile(side * values.to_numpy(), share), least)
        if name == "N" and 1 in sides and math.isinf(limits[1]):
            warn(f"The {level * 100:g}% {method} interval of N is unbounded.")
        return Interval(float(limits[-1]), float(limits[1]))

    def cutoff(self, level: float = 0.95, alternative: str = "two-sided") -> float:
        """The ratio statistic's quantile at the true N, over the replicates that were fitted.

        In a large sample it is that of χ²: 3.84 at 95%, and 2.71 for one limit alone.

        Parameters
        ----------
        level : float
            The confidence level, such as 0.95.
        alternative : "two-sided", "greater" or "less"
            Both limits, the lower alone, or the upper alone.

        Returns
        -------
        float

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ 1", pc.load_prinia()).fit()
        >>> boot = fit.bootstrap(99, seed=1)
        >>> round(boot.cutoff())
        4
        """
        sides = sides_and_share(level, alternative)[0]
        if not _can_calibrate(self.fit, self.kind):
            raise DataError('A calibrated cut-off needs kind="parametric" and a method="full" fit.')
        # A lower limit misses when the root is large, and an upper one when it is very negative.
        beyond = np.max([-side * self._roots for side in sides], axis=0)
        return max(_quantile(beyond, level), 0.0) ** 2

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each estimate, its se and percentile interval, and how many replicates lack it.

        Parameters
        ----------
        level : float
            The confidence level, such as 0.95.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``failed``.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ 1", pc.load_prinia()).fit()
        >>> boot = fit.bootstrap(99, seed=1)
        >>> boot.summary().loc["N"].round(-1).to_dict()
        {'estimate': 260.0, 'se': 20.0, 'lower': 220.0, 'upper': 320.0, 'failed': 0.0}
        """
        fit = self.fit
        rows = {}
        for name, value in fit.estimate.values.items():
            column = self.estimates[name]
            if name != "N" or not fit.estimate.size_is_fixed:
                se = math.inf if np.isinf(column).any() else column.std()
                limits = Interval(math.nan, math.nan)
                with suppress(EstimationError):
                    limits = self.interval(level, parameter=name)
                rows[name] = (value, se, *limits, int(column.isna().sum()))
        columns = ["estimate", "se", "lower", "upper", "failed"]
        return pd.DataFrame(list(rows.values()), list(rows), columns)

    def __str__(self) -> str:
        title = f"{self.kind.capitalize()} bootstrap, {len(self.estimates):,} replicates"
        title += ", with 95% percentile intervals"
        table = Table(self.summary(), title, number_format="{:.5g}")
        return as_text(Report([table], closing=[warning_alerts(_notes(self))]))

    def __repr__(self) -> str:
        return f"<Bootstrap: {len(self.estimates):,} {self.kind} replicates>"


def _can_calibrate(fit: Fit, kind: str) -> bool:
    """Whether the replicates have a known true N, and a likelihood ratio to compute at it."""
    return kind == "parametric" and fit.estimate.is_full and "N" in fit.estimate.quantities


def _notes(result: Bootstrap) -> list[str]:
    """The warnings about a bootstrap: failed replicates, and reasons to distrust its interval."""
    fit, failures = result.fit, result.failures
    notes = []
    if len(failures):
        notes.append(
            f"{len(failures):,} of {len(result.estimates):,} replicates could not be fitted. The "
            "standard errors leave them out, so they are too small. The commonest cause: "
            f"{failures.mode().iloc[0]}"
        )
    if fit.estimate.size_is_fixed:
        return notes
    if fit.n + 1 <= fit.N:
        return notes + specification_of(fit).bootstrap_caveats(fit.estimate, result.kind, result.se)
    notes.append(
        "The estimate leaves no one unseen, so the replicates cannot show how large N may be. "
        "Quote the profile interval, not the percentile one."
    )
    return notes


def _quantile(values: Array, share: float) -> float:
    """The upper quantile of B replicates: the value of rank (B + 1) × share, rounded up.

    A new replicate exceeds it with probability at most 1 − share.
    """
    # The 1e-9 stops rounding error from pushing a whole rank up by one.
    rank = math.ceil((len(values) + 1) * share - 1e-9)
    if rank > len(values):
        raise EstimationError(
            f"That level needs at least {math.ceil(share / (1 - share) - 1e-9):,} replicates with "
            f"a value, and there are {len(values):,}."
        )
    return float(np.sort(values)[rank - 1])
