"""A model of capture times whose table has been read, under each kind of baseline."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
import scipy

from custom_ops.kernels import Array, Index
from custom_ops.kernels.counts import CountLaw
from custom_ops.kernels.exposure import log_escape
from pymc_capture.contract import Checks, CountProbability, Description, Finding, Times
from pymc_capture.data.counts import MOST_CAPTURES
from pymc_capture.data.design import Design
from pymc_capture.data.formulas import columns_of
from pymc_capture.data.table import Table
from pymc_capture.errors import DataError, EstimationError
from pymc_capture.inference.estimate import Estimate
from pymc_capture.inference.likelihood import RowLikelihood
from pymc_capture.inference.predictors import Predictors
from pymc_capture.inference.quantities import sigma
from pymc_capture.inference.scores import Absorbed
from pymc_capture.models.counts.likelihood import CountLikelihood
from pymc_capture.models.existence import check_recaptures
from pymc_capture.models.intensity.frailty import MIXED, POISSON, FrailtyLikelihood
from pymc_capture.models.intensity.likelihood import TimedLikelihood
from pymc_capture.models.intensity.rates import LogIntensity
from pymc_capture.models.rows import NO_RESPONSE, NORMAL, SIGMA, RowSpecification
from pymc_capture.results.checks.captures import CaptureTests
from pymc_capture.results.checks.times import baseline_score, behavior, behavior_given_counts
from pymc_capture.results.checks.verdicts import worse_of


@dataclass(kw_only=True, eq=False)
class _Intensity(RowSpecification, Times):
    """``designs`` are the formula's and any offset's. ``to_user`` takes θ to the coefficients.

    ``plain`` is the likelihood without any normal effect, whose log σ comes first in θ.
    """

    plain: CountLikelihood | TimedLikelihood
    designs: Sequence[Design]
    to_user: Array

    @abstractmethod
    def _draw_times(self, theta: Array, rows: Index, rng: np.random.Generator) -> Array:
        """The time of one capture of each of these rows."""

    @abstractmethod
    def _hazards(self, theta: Array, table: Table) -> Array:
        """Each row's expected number of captures, if its own effect is 0."""

    @abstractmethod
    def _centre(self) -> Array: ...

    @abstractmethod
    def _with_steps(self, times: Array) -> TimedLikelihood: ...

    @property
    def _normal(self) -> bool:
        return self.likelihood is not self.plain

    def with_normal_effect(self) -> Self:
        parameters = [*self.parameters, sigma(np.eye(1 + self.size)[0])]
        likelihood = FrailtyLikelihood(self.plain)
        return replace(self, size=1 + self.size, parameters=parameters, likelihood=likelihood)

    def _beta(self, theta: Array) -> Array:
        return theta[self._normal :]

    def _counts(self, theta: Array, hazards: Array | None = None) -> tuple[CountLaw, Array]:
        """The law of the numbers of captures and its predictors, by default of the merged rows."""
        if hazards is None:
            hazards = -self.plain.terms(self._beta(theta)).log_never_seen
        values = np.array([np.log(hazards), np.full(len(hazards), theta[0])])
        return (MIXED, values) if self._normal else (POISSON, values[:1])

    def log_never_seen(self, theta: Array, table: Table) -> Array:
        law, values = self._counts(theta, self._hazards(theta, table))
        return law.log_pmf(values, np.zeros(len(table))).value

    def prior_centre(self) -> Array:
        return np.r_[np.zeros(int(self._normal)), self._centre()]

    def with_steps(self, times: Array) -> RowLikelihood:
        wider = self._with_steps(times)
        return FrailtyLikelihood(wider) if self._normal else wider

    def _described(self, baseline: str, course: str, *legend: str) -> Description:
        events, unit = self.events, " days" if self.events.is_dated else ""
        size = f"{len(events.times):,} captures in a study of length {events.duration:g}{unit}"
        assumed = [*self.assumptions(), f"The rate of capture changes over time {course}."]
        legend = ("Coefficients are on the log of the capture intensity.", *legend)
        if self._normal:
            baseline, legend = f"{baseline}, normal heterogeneity", (*legend, SIGMA)
            assumed.append(NORMAL)
        title = self.title(f"{size}, {baseline}")
        return Description(title, legend=legend, assumptions=[*assumed, NO_RESPONSE])

    def _rates(self, theta: Array, design: Array, *offset: Array) -> Array:
        return np.exp(self.to_user @ self._beta(theta) @ design + (offset[0][0] if offset else 0.0))

    def checks(self, estimate: Estimate) -> Checks:
        remedy = 'heterogeneity="normal", more covariates, or a CountModel with classes=2'
        response = behavior_given_counts if self._normal else behavior
        shy = 'a CountModel with inflation="oizt", or a HistoryModel with marked on grouped times'
        return self.capture_checks(CaptureTests(self, estimate.theta, remedy)) | {
            "behavior": partial(response, self, estimate.theta, shy),
            "time": partial(self._time_check, estimate.theta),
        }

    def _time_check(self, theta: Array) -> Finding:
        """Two periods notice a trend best, and eight any other course."""
        if self.free_baseline:
            raise Absorbed
        return worse_of(*(partial(self._steps_check, theta, periods) for periods in (2, 8)))

    def _steps_check(self, theta: Array, periods: int) -> Finding:
        statistic, df = baseline_score(self, theta, periods)
        return Finding(
            float(scipy.special.chdtrc(df, statistic)),
            "The formula does not follow the capture times. If effort or season is the cause, N "
            'hardly moves: see pc.plot_hazard(fit), and try baseline="cox". If capture makes '
            "individuals shy, the rate falls in the same way, and N is too high.",
            enough=len(self.events.times) >= 40,
        )

    def has_same_data(self, other: Self) -> bool:
        ours, theirs = (np.r_[np.sort(e.times), e.duration] for e in (self.events, other.events))
        return np.array_equal(ours, theirs) and super().has_same_data(other)

    def count_probability(self, theta: Array) -> CountProbability:
        law, values = self._counts(theta)
        predictors = Predictors.stacked(list(values[:, None]))
        counts = CountLikelihood(law, predictors, self.captures, self.likelihood.weights)
        return counts.count_probability(np.ones(len(values)))

    def draw(self, theta: Array, rows: Index, rng: np.random.Generator) -> pd.DataFrame:
        law, values = self._counts(theta)
        counts = law.draw(values[:, self.rows.kind[rows]], rng)
        if counts.max(initial=0) > MOST_CAPTURES:
            raise EstimationError(f"A simulated individual has over {MOST_CAPTURES:,} captures.")
        who = np.repeat(np.arange(len(rows)), counts.astype(int))
        return self.events.table_of(rows, who, self._draw_times(theta, rows[who], rng))

    def repeat(self, rows: Index) -> pd.DataFrame:
        events, counts = self.events, self.events.counts.astype(int)
        who = np.repeat(np.arange(len(rows)), counts[rows])
        within = np.arange(len(who)) - np.searchsorted(who, who)
        places = (counts.cumsum() - counts)[rows[who]] + within
        times = events.times[np.argsort(events.who, kind="stable")]
        return events.table_of(rows, who, times[places])


@dataclass(kw_only=True, eq=False)
class Cox(_Intensity):
    """The estimated baseline has a step at each capture."""

    free_baseline = True

    plain: CountLikelihood

    def check_existence(self) -> None:
        check_recaptures(self.plain.predictors.designs[0], self.captures, math.inf, self.rows)

    def describe(self, estimate: Estimate) -> Description:
        phi = "phi = exp(Intercept) is the baseline's expected number of captures."
        return self._described("Cox baseline", "in the same way for everyone", phi)

    def _hazards(self, theta: Array, table: Table) -> Array:
        return self._rates(theta, *(design.for_table(table) for design in self.designs))

    def _draw_times(self, theta: Array, rows: Index, rng: np.random.Generator) -> Array:
        return rng.choice(self.events.times, len(rows))

    def _centre(self) -> Array:
        return self.plain.level(1.0)

    def baseline_hazard(self, estimate: Estimate, times: Array) -> Array:
        return estimate.values["phi"] * self.events.share_until(times)

    def individual_hazards(self, theta: Array, times: Array) -> Array:
        totals = -self.plain.terms(self._beta(theta)).log_never_seen[self.rows.kind]
        return np.outer(totals, self.events.share_until(times))

    def has_one_course(self, theta: Array) -> bool:
        return True

    def _with_steps(self, times: Array) -> TimedLikelihood:
        raise DataError('The Cox baseline fits any times. Check a baseline="parametric" fit.')


@dataclass(kw_only=True, eq=False)
class Parametric(_Intensity):
    """The formula is the whole log intensity."""

    plain: TimedLikelihood
    intensity: LogIntensity
    centre: Array

    def check_existence(self) -> None:
        level = self.intensity.predictors.designs[0]
        whitened = np.linalg.qr(level.T)[0].T * math.sqrt(self.seen)
        check_recaptures(whitened, self.captures, math.inf, self.rows)

    def describe(self, estimate: Estimate) -> Description:
        return self._described("parametric intensity", "only as the formula says")

    def _hazards(self, theta: Array, table: Table) -> Array:
        panels = self.plain.panels
        frame = self.events.covariates(table, [design.terms for design in self.designs])
        cells = frame.take(np.repeat(np.arange(len(table)), len(panels.nodes)))
        cells = cells.assign(**{self.events.variable: np.tile(panels.nodes, len(table))})
        matrices = (design.for_frame(cells.reset_index(drop=True)) for design in self.designs)
        return self._rates(theta, *matrices).reshape(len(table), -1) @ panels.weights

    def _draw_times(self, theta: Array, rows: Index, rng: np.random.Generator) -> Array:
        return self.plain.draw_times(self.intensity, self._beta(theta), rows, rng)

    def _centre(self) -> Array:
        return self.centre

    def baseline_hazard(self, estimate: Estimate, times: Array) -> Array:
        panels = self.plain.panels.split_at(times)
        log_rates, user = (
            np.zeros(len(panels.nodes)),
            [self.to_user @ self._beta(estimate.theta), np.ones(1)],
        )
        for source, coefficients in zip(self.intensity.sources, user, strict=False):
            curves = source.curves(panels.nodes)
            for term, indices in source.design.term_indices.items():
                if all(set(columns_of(factor)) <= {source.variable} for factor in term.factors):
                    parts = np.isin(source.columns, indices)
                    log_rates += coefficients[source.columns[parts]] @ curves[parts]
        totals = np.r_[0, np.cumsum(panels.weights * np.exp(log_rates))]
        return totals[np.searchsorted(panels.nodes, times)]

    def individual_hazards(self, theta: Array, times: Array) -> Array:
        panels = self.plain.panels.split_at(times)
        values = self.plain.predictors.at(self._beta(theta))
        curves, weights = self.intensity.curves(panels.nodes), panels.weights
        ends, order = np.unique(np.searchsorted(panels.nodes, times), return_inverse=True)
        pieces = [
            -log_escape(values, curves[:, start:end].copy(), weights[start:end]).value
            for start, end in zip(np.r_[0, ends[:-1]], ends, strict=True)
        ]
        return np.cumsum(pieces, axis=0)[order].T

    def has_one_course(self, theta: Array) -> bool:
        return not np.ptp(self.plain.predictors.at(self._beta(theta))[1:], axis=1).any()

    def _with_steps(self, times: Array) -> TimedLikelihood:
        events, chain = self.events, self.plain.predictors
        panels = self.plain.panels.split_at(times)
        steps = np.ones((len(times), 1, len(self.captures)))
        stacked = Predictors.stacked([*chain.designs, *steps])
        rotation = scipy.linalg.block_diag(chain.rotation, np.eye(len(times)))
        offsets = [*chain.offsets, *np.zeros(len(times))]
        later = [np.bincount(events.who, events.times > time) for time in times]
        return replace(
            self.plain,
            predictors=replace(stacked, offsets=offsets, rotation=rotation),
            captured=np.vstack([self.plain.captured, *later]),
            panels=panels,
            curves=np.vstack([self.intensity.curves(panels.nodes), panels.nodes > times[:, None]]),
        )
