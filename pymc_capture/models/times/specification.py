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
from pymc_capture.contract import Checks, CountProbability, Description, Finding
from pymc_capture.errors import DataError, EstimationError
from pymc_capture.formulas.design import Design
from pymc_capture.formulas.parsing import columns_of
from pymc_capture.inference.estimate import Estimate, Options
from pymc_capture.inference.likelihood import RowLikelihood
from pymc_capture.inference.predictors import Predictors
from pymc_capture.inference.quantities import sigma
from pymc_capture.inference.scores import Absorbed
from pymc_capture.models.counts.likelihood import CountLikelihood
from pymc_capture.models.existence import check_recaptures
from pymc_capture.models.mixtures.unbounded import fits_at_infinity, hidden_by
from pymc_capture.models.rows import MOST_CAPTURES, NO_RESPONSE, NORMAL, SIGMA, RowSpecification
from pymc_capture.models.times.checks import baseline_score, behavior, behavior_given_counts
from pymc_capture.models.times.contract import Times
from pymc_capture.models.times.frailty import MIXED, POISSON, FrailtyLikelihood
from pymc_capture.models.times.likelihood import TimedLikelihood
from pymc_capture.models.times.log_intensity import LogIntensity
from pymc_capture.models.times.response import ResponseLikelihood
from pymc_capture.models.times.time_varying import Running
from pymc_capture.results.checks.captures import CaptureTests
from pymc_capture.results.checks.verdicts import worse_of
from pymc_capture.tables.table import Table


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
        shy = "marked in the formula" + ', with baseline="parametric"' * self.free_baseline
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
            "individuals shy, the rate falls in the same way, and N is too high: try marked.",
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
        who = _one_for_each(law.draw(values[:, self.rows.kind[rows]], rng))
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
    running: Running
    centre: Array

    def check_existence(self) -> None:
        level = self.intensity.predictors.designs[0]
        whitened = np.linalg.qr(level.T)[0].T * math.sqrt(self.seen)
        check_recaptures(whitened, self.captures, math.inf, self.rows)

    def describe(self, estimate: Estimate) -> Description:
        own, steps = (
            self._described("parametric intensity", "only as the formula says"),
            self.running.steps,
        )
        if steps is None:
            return own
        closed = np.count_nonzero(~steps.is_open)
        detail = f"Steps of time_data in the study: {len(steps.starts):,}"
        return replace(
            own, details=[f"{detail}, {closed:,} without effort." if closed else f"{detail}."]
        )

    def _hazards(self, theta: Array, table: Table) -> Array:
        panels = self.plain.panels
        frame = self.running.unmarked(table, [design.terms for design in self.designs])
        cells = frame.take(np.repeat(np.arange(len(table)), len(panels.nodes)))
        cells = self.running.at(cells, np.tile(panels.nodes, len(table)))
        matrices = (design.for_frame(cells.reset_index(drop=True)) for design in self.designs)
        return self._rates(theta, *matrices).reshape(len(table), -1) @ panels.weights

    def _draw_times(self, theta: Array, rows: Index, rng: np.random.Generator) -> Array:
        return self.plain.draw_times(self.plain.predictors, self._beta(theta), rows, rng)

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
                if all(
                    set(columns_of(factor)) <= set(self.running.timed) for factor in term.factors
                ):
                    parts = np.isin(source.columns, indices)
                    log_rates += coefficients[source.columns[parts]] @ curves[parts]
        totals = np.r_[0, np.cumsum(panels.weights * np.exp(log_rates))]
        return totals[np.searchsorted(panels.nodes, times)]

    def individual_hazards(self, theta: Array, times: Array) -> Array:
        return self.plain.hazards(self._beta(theta), times)

    def has_one_course(self, theta: Array) -> bool:
        return not np.ptp(self.plain.predictors.at(self._beta(theta))[1:], axis=1).any()

    def _with_steps(self, times: Array) -> TimedLikelihood:
        events = self.events
        later = [np.bincount(events.who, events.times > time).astype(float) for time in times]
        return self.plain.with_steps(times, later)


@dataclass(kw_only=True, eq=False)
class Responsive(Parametric):
    """The intensity changes at an individual's first capture."""

    plain: ResponseLikelihood

    def check_existence(self) -> None:
        """Recaptures are not needed: N shows in how the rate of first captures falls."""

    def estimate(self, options: Options) -> Estimate:
        estimate, own = super().estimate(options), self.likelihood
        starts = [estimate.theta, own.starts()[0]]
        if options.N is None and fits_at_infinity(own, estimate.theta, starts):
            estimate.is_unbounded = True
            estimate.notes.append(hidden_by("a rate of first captures that does not fall"))
        return estimate

    def describe(self, estimate: Estimate) -> Description:
        own = super().describe(estimate)
        assumed = (
            "The first capture changes the rate as the formula says, at once and for good. N rests "
            "on the fall in first captures, so any other cause of a fall must be in the formula."
        )
        kept = [text for text in own.assumptions if text != NO_RESPONSE]
        return replace(own, assumptions=[*kept, assumed])

    def checks(self, estimate: Estimate) -> Checks:
        checks = super().checks(estimate)
        fault = (
            "The formula does not follow the capture times. With marked, N rests on their course, "
            "so it may be far off either way. Try time in the formula, or effort in time_data."
        )

        def time() -> Finding:
            return replace(checks["time"](), fault=fault)

        return checks | {"behavior": _in_the_model, "time": time}

    def has_one_course(self, theta: Array) -> bool:
        return False

    def count_probability(self, theta: Array) -> CountProbability:
        if self._normal:
            return self.plain.count_probability(theta[1:], MIXED, theta[0])
        return self.plain.count_probability(theta, POISSON)

    def draw(self, theta: Array, rows: Index, rng: np.random.Generator) -> pd.DataFrame:
        """The first event of the unmarked process, then those of the marked one that follow it."""
        plain, beta, events = self.plain, self._beta(theta), []
        own = np.exp(np.exp(theta[0]) * rng.normal(size=len(rows))) if self._normal else 1.0
        for state in plain.states:
            totals = plain.accumulated(state, beta, np.array([self.events.duration]))[rows, 0]
            who = _one_for_each(rng.poisson((own * totals).clip(0, 2 * MOST_CAPTURES)))
            events.append((who, plain.draw_times(state, beta, rows[who], rng)))
        first, (again, later) = np.full(len(rows), np.inf), events[1]
        np.minimum.at(first, *events[0])
        seen, kept = np.flatnonzero(first < np.inf), later > first[again]
        return self.events.table_of(rows, np.r_[seen, again[kept]], np.r_[first[seen], later[kept]])


def _in_the_model() -> Finding:
    raise Absorbed


def _one_for_each(counts: np.ndarray) -> Index:
    """The individual of each simulated capture."""
    if counts.max(initial=0) > MOST_CAPTURES:
        raise EstimationError(f"A simulated individual has over {MOST_CAPTURES:,} captures.")
    return np.repeat(np.arange(len(counts)), counts.astype(int))
