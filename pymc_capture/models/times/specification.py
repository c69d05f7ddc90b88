"""The specifications of models of capture times: one for each kind of baseline.

A specification is a model whose data have been read. Its parameters θ are the whitened coefficients
β, after log σ if the model has a frailty: a normal effect of standard deviation σ.
"""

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
from pymc_capture.models.drawing import MOST_CAPTURES
from pymc_capture.models.existence import check_recaptures
from pymc_capture.models.mixtures.unbounded import fits_at_infinity, unbounded_warning
from pymc_capture.models.rows import (
    NO_RESPONSE,
    NORMAL_ASSUMPTION,
    SIGMA,
    RowSpecification,
)
from pymc_capture.models.times.checks import (
    add_marked,
    baseline_score,
    behavior,
    behavior_given_counts,
)
from pymc_capture.models.times.contract import Times
from pymc_capture.models.times.frailty import MIXED, POISSON, FrailtyLikelihood
from pymc_capture.models.times.likelihood import TimedLikelihood
from pymc_capture.models.times.log_intensity import LogIntensity
from pymc_capture.models.times.response import ResponseLikelihood
from pymc_capture.models.times.time_varying import TimeVaryingColumns
from pymc_capture.remedies import MORE_COVARIATES, Advice, Hint, Look, Remedy
from pymc_capture.results.checks.captures import CaptureTests
from pymc_capture.results.checks.verdicts import worse_of
from pymc_capture.tables.table import Table


@dataclass(kw_only=True, eq=False)
class _IntensitySpecification(RowSpecification, Times):
    """What all models of capture times share: their checks, simulation and any normal effect."""

    without_frailty: CountLikelihood | TimedLikelihood  # the likelihood in β, with no normal effect
    designs: Sequence[Design]  # the formula's, then any offset's
    to_user: Array  # the matrix that takes β to the formula's coefficients

    @abstractmethod
    def _draw_times(self, theta: Array, rows: Index, rng: np.random.Generator) -> Array:
        """Draw the time of one capture for each of these rows."""

    @abstractmethod
    def _total_hazards(self, theta: Array, table: Table) -> Array:
        """The expected number of captures for each row of covariates, with a normal effect of 0."""

    @abstractmethod
    def _beta_centre(self) -> Array:
        """The β under which an individual is caught about once."""

    @abstractmethod
    def _with_steps(self, times: Array) -> TimedLikelihood:
        """The likelihood without frailty, with a jump in the log intensity at each time."""

    @property
    def _has_frailty(self) -> bool:
        return self.likelihood is not self.without_frailty

    def with_normal_effect(self) -> Self:
        """A copy of this model with a frailty, whose log σ becomes the first element of θ."""
        parameters = [*self.parameters, sigma(np.eye(1 + self.size)[0])]
        likelihood = FrailtyLikelihood(self.without_frailty)
        return replace(self, size=1 + self.size, parameters=parameters, likelihood=likelihood)

    def _beta(self, theta: Array) -> Array:
        """The coefficients in θ, without log σ."""
        return theta[1:] if self._has_frailty else theta

    def _count_law(self, theta: Array, hazards: Array | None = None) -> tuple[CountLaw, Array]:
        """The distribution of the numbers of captures, and its predictors as (predictors, rows).

        ``hazards`` are the rows' total hazards, by default those of the likelihood's rows.
        """
        if hazards is None:
            hazards = -self.without_frailty.terms(self._beta(theta)).log_never_seen
        values = np.array([np.log(hazards), np.full(len(hazards), theta[0])])
        return (MIXED, values) if self._has_frailty else (POISSON, values[:1])

    def log_never_seen(self, theta: Array, table: Table) -> Array:
        law, values = self._count_law(theta, self._total_hazards(theta, table))
        return law.log_pmf(values, np.zeros(len(table))).value

    def prior_centre(self) -> Array:
        return np.r_[np.zeros(int(self._has_frailty)), self._beta_centre()]

    def with_steps(self, times: Array) -> RowLikelihood:
        extended = self._with_steps(times)
        return FrailtyLikelihood(extended) if self._has_frailty else extended

    def _description(self, baseline: str, course: str, *legend: str) -> Description:
        """Describe the model, given the name of its baseline and how its rate changes over time."""
        events = self.events
        unit = " days" if events.is_dated else ""
        size = f"{len(events.times):,} captures in a study of length {events.duration:g}{unit}"
        assumed = [*self.assumptions(), f"The rate of capture changes over time {course}."]
        legend = ("Coefficients are on the log of the capture intensity.", *legend)
        if self._has_frailty:
            baseline = f"{baseline}, normal heterogeneity"
            legend = (*legend, SIGMA)
            assumed.append(NORMAL_ASSUMPTION)
        title = self.title(f"{size}, {baseline}")
        return Description(title, legend=legend, assumptions=[*assumed, NO_RESPONSE])

    def _rates(self, theta: Array, design: Array, *offset: Array) -> Array:
        """The intensities, from the formula's design matrix and the offset's, if there is one."""
        return np.exp(self.to_user @ self._beta(theta) @ design + (offset[0][0] if offset else 0.0))

    def checks(self, estimate: Estimate) -> Checks:
        advice: Advice = [Remedy({"heterogeneity": "normal"}), MORE_COVARIATES]
        # The score test assumes Poisson counts. The rank test holds with a frailty too.
        response_test = behavior_given_counts if self._has_frailty else behavior
        return self.capture_checks(CaptureTests(self, estimate.theta, advice)) | {
            "behavior": partial(response_test, self, estimate.theta),
            "time": partial(self._time_check, estimate.theta),
        }

    def _time_check(self, theta: Array) -> Finding:
        """Test whether the formula follows the course of the captures over time."""
        if self.free_baseline:
            raise Absorbed
        # Two periods detect a trend best, and eight detect other departures.
        return worse_of(*(partial(self._steps_check, theta, periods) for periods in (2, 8)))

    def _steps_check(self, theta: Array, periods: int) -> Finding:
        """Test the formula against a free factor for each period, given how many periods."""
        statistic, df = baseline_score(self, theta, periods)
        return Finding(
            float(scipy.special.chdtrc(df, statistic)),
            "The formula does not follow the capture times. If effort or season is the cause, N "
            "hardly moves. If capture makes individuals shy, the rate falls in the same way, and N "
            "is too high.",
            enough=len(self.events.times) >= 40,
            advice=[
                Look("pc.plot_hazard(fit)"),
                Remedy({"baseline": "cox"}, purpose="effort or season"),
                replace(add_marked(self), purpose="shyness"),
            ],
        )

    def has_same_data(self, other: Self) -> bool:
        times = np.r_[np.sort(self.events.times), self.events.duration]
        other_times = np.r_[np.sort(other.events.times), other.events.duration]
        return np.array_equal(times, other_times) and super().has_same_data(other)

    def _numbers_of_captures(self, theta: Array) -> tuple[CountLikelihood, Array]:
        """The likelihood of the numbers of captures alone, and its predictors' values."""
        law, values = self._count_law(theta)
        # Each predictor's values serve as a design of one column, whose coefficient is 1.
        predictors = Predictors.stacked(list(values[:, None]))
        return CountLikelihood(law, predictors, self.captures, self.likelihood.weights), values

    def count_probability(self, theta: Array) -> CountProbability:
        counts, values = self._numbers_of_captures(theta)
        return counts.count_probability(np.ones(len(values)))

    def draw_counts(self, theta: Array, kinds: Index, rng: np.random.Generator) -> Array:
        counts, values = self._numbers_of_captures(theta)
        return counts.draw_recorded(values, kinds, rng)

    def draw(self, theta: Array, rows: Index, rng: np.random.Generator) -> pd.DataFrame:
        law, values = self._count_law(theta)
        who = _individual_of_captures(law.draw(values[:, self.rows.kind[rows]], rng))
        return self.events.table_of(rows, who, self._draw_times(theta, rows[who], rng))

    def repeat(self, rows: Index) -> pd.DataFrame:
        """The table of captures in which each of these individuals repeats its observed times."""
        events, counts = self.events, self.events.counts.astype(int)
        who = np.repeat(np.arange(len(rows)), counts[rows])
        # With the times grouped by individual, a capture's place is where its individual's group
        # begins, plus its rank within that group.
        within = np.arange(len(who)) - np.searchsorted(who, who)
        places = (counts.cumsum() - counts)[rows[who]] + within
        times = events.times[np.argsort(events.who, kind="stable")]
        return events.table_of(rows, who, times[places])


@dataclass(kw_only=True, eq=False)
class CoxSpecification(_IntensitySpecification):
    """A model with the Cox baseline, which leaves the course over time free.

    The likelihood uses only the numbers of captures. The estimated cumulative baseline hazard rises
    by an equal step at each capture.
    """

    free_baseline = True

    without_frailty: CountLikelihood

    def check_existence(self) -> None:
        design = self.without_frailty.predictors.designs[0]
        check_recaptures(design, self.captures, math.inf, self.rows)

    def describe(self, estimate: Estimate) -> Description:
        phi = "phi = exp(Intercept) is the baseline's expected number of captures."
        return self._description("Cox baseline", "in the same way for everyone", phi)

    def _total_hazards(self, theta: Array, table: Table) -> Array:
        return self._rates(theta, *(design.for_table(table) for design in self.designs))

    def _draw_times(self, theta: Array, rows: Index, rng: np.random.Generator) -> Array:
        # The estimated baseline puts equal mass on each observed capture time.
        return rng.choice(self.events.times, len(rows))

    def _beta_centre(self) -> Array:
        return self.without_frailty.level(1.0)

    def baseline_hazard(self, estimate: Estimate, times: Array) -> Array:
        return estimate.values["phi"] * self.events.share_until(times)

    def individual_hazards(self, theta: Array, times: Array) -> Array:
        totals = -self.without_frailty.terms(self._beta(theta)).log_never_seen[self.rows.kind]
        return np.outer(totals, self.events.share_until(times))

    def has_one_course(self, theta: Array) -> bool:
        return True

    def _with_steps(self, times: Array) -> TimedLikelihood:
        raise DataError('The Cox baseline fits any times. Check a baseline="parametric" fit.')


@dataclass(kw_only=True, eq=False)
class ParametricSpecification(_IntensitySpecification):
    """A model whose formula is the whole log intensity, including its course over time."""

    without_frailty: TimedLikelihood
    intensity: LogIntensity
    time_varying: TimeVaryingColumns
    centre: Array  # the β under which an individual is caught about once

    def check_existence(self) -> None:
        # Only the terms that are constant over time are checked. They make up the first predictor.
        level = self.intensity.predictors.designs[0]
        whitened = np.linalg.qr(level.T)[0].T * math.sqrt(self.seen)
        check_recaptures(whitened, self.captures, math.inf, self.rows)

    def describe(self, estimate: Estimate) -> Description:
        description = self._description("parametric intensity", "only as the formula says")
        steps = self.time_varying.steps
        if steps is None:
            return description
        closed = np.count_nonzero(~steps.is_open)
        detail = f"Steps of time_data in the study: {len(steps.starts):,}"
        detail += f", {closed:,} without effort." if closed else "."
        return replace(description, details=[detail])

    def _total_hazards(self, theta: Array, table: Table) -> Array:
        panels = self.without_frailty.panels
        frame = self.time_varying.unmarked(table, [design.terms for design in self.designs])
        # Evaluate the formulas for every row at every quadrature node.
        cells = frame.take(np.repeat(np.arange(len(table)), len(panels.nodes)))
        cells = self.time_varying.at(cells, np.tile(panels.nodes, len(table)))
        matrices = (design.for_frame(cells.reset_index(drop=True)) for design in self.designs)
        return self._rates(theta, *matrices).reshape(len(table), -1) @ panels.weights

    def _draw_times(self, theta: Array, rows: Index, rng: np.random.Generator) -> Array:
        likelihood = self.without_frailty
        return likelihood.draw_times(likelihood.predictors, self._beta(theta), rows, rng)

    def _beta_centre(self) -> Array:
        return self.centre

    def baseline_hazard(self, estimate: Estimate, times: Array) -> Array:
        panels = self.without_frailty.panels.split_at(times)
        log_rates = np.zeros(len(panels.nodes))
        time_columns = set(self.time_varying.time_columns)
        # The formula has its fitted coefficients. Any offset has the coefficient 1.
        by_design = [self.to_user @ self._beta(estimate.theta), np.ones(1)]
        for source, coefficients in zip(self.intensity.separated, by_design, strict=False):
            curves = source.curves(panels.nodes)
            for term, indices in source.design.term_indices.items():
                # The baseline is made of the intercept and the terms that depend on time alone.
                if all(set(columns_of(factor)) <= time_columns for factor in term.factors):
                    parts = np.isin(source.columns, indices)
                    log_rates += coefficients[source.columns[parts]] @ curves[parts]
        totals = np.r_[0, np.cumsum(panels.weights * np.exp(log_rates))]
        return totals[np.searchsorted(panels.nodes, times)]

    def individual_hazards(self, theta: Array, times: Array) -> Array:
        return self.without_frailty.hazards(self._beta(theta), times)

    def has_one_course(self, theta: Array) -> bool:
        # The first predictor sets the level. The others multiply curves in time, so must not vary.
        return not np.ptp(self.without_frailty.predictors.at(self._beta(theta))[1:], axis=1).any()

    def _with_steps(self, times: Array) -> TimedLikelihood:
        events = self.events
        later_counts = [
            np.bincount(events.who, events.times > time).astype(float) for time in times
        ]
        return self.without_frailty.with_steps(times, later_counts)


@dataclass(kw_only=True, eq=False)
class ResponseSpecification(ParametricSpecification):
    """A parametric model with a behavioral response: the first capture changes the intensity."""

    without_frailty: ResponseLikelihood

    def check_existence(self) -> None:
        """Skip the check of recaptures, since N shows in how the rate of first captures falls."""

    def estimate(self, options: Options) -> Estimate:
        estimate = super().estimate(options)
        starts = [estimate.theta, self.likelihood.starts()[0]]
        if options.N is None and fits_at_infinity(self.likelihood, estimate.theta, starts):
            estimate.is_unbounded = True
            estimate.notes.append(unbounded_warning("a rate of first captures that does not fall"))
        return estimate

    def describe(self, estimate: Estimate) -> Description:
        description = super().describe(estimate)
        assumed = (
            "The first capture changes the rate as the formula says, at once and for good. N rests "
            "on the fall in first captures, so any other cause of a fall must be in the formula."
        )
        kept = [text for text in description.assumptions if text != NO_RESPONSE]
        return replace(description, assumptions=[*kept, assumed])

    def checks(self, estimate: Estimate) -> Checks:
        checks = super().checks(estimate)
        fault = (
            "The formula does not follow the capture times. With marked, N rests on their course, "
            "so it may be far off either way."
        )
        effort = Hint("a record of effort, as time_data", "a record of effort, as --time-data")
        advice: Advice = [Remedy(term="time"), *([] if self.time_varying.steps else [effort])]

        def time() -> Finding:
            return replace(checks["time"](), fault=fault, advice=advice)

        return checks | {"behavior": _response_is_modelled, "time": time}

    def has_one_course(self, theta: Array) -> bool:
        return False

    def count_probability(self, theta: Array) -> CountProbability:
        if self._has_frailty:
            return self.without_frailty.count_probability(theta[1:], MIXED, theta[0])
        return self.without_frailty.count_probability(theta, POISSON)

    def draw_counts(self, theta: Array, kinds: Index, rng: np.random.Generator) -> Array:
        sigma = np.exp(theta[0]) if self._has_frailty else 0.0
        return self.without_frailty.draw_counts(self._beta(theta), sigma, kinds, rng)

    def draw(self, theta: Array, rows: Index, rng: np.random.Generator) -> pd.DataFrame:
        """Simulate an individual like each of these rows, and give the table of those seen.

        The unmarked and the marked process are each drawn over the whole study. The captures are
        the first event of the unmarked process, and the events of the marked one that follow it.
        """
        likelihood = self.without_frailty
        beta = self._beta(theta)
        frailty = (
            np.exp(np.exp(theta[0]) * rng.normal(size=len(rows))) if self._has_frailty else 1.0
        )
        processes = []
        for state in likelihood.states:
            totals = likelihood.hazards_in_state(state, beta, np.array([self.events.duration]))[
                rows, 0
            ]
            # The cap keeps the mean within NumPy's range. A count near it is refused anyway.
            who = _individual_of_captures(
                rng.poisson((frailty * totals).clip(0, 2 * MOST_CAPTURES))
            )
            processes.append((who, likelihood.draw_times(state, beta, rows[who], rng)))
        (unmarked_who, unmarked_times), (marked_who, marked_times) = processes
        first_times = np.full(len(rows), np.inf)
        np.minimum.at(first_times, unmarked_who, unmarked_times)
        seen = np.flatnonzero(first_times < np.inf)
        is_recapture = marked_times > first_times[marked_who]
        who = np.r_[seen, marked_who[is_recapture]]
        times = np.r_[first_times[seen], marked_times[is_recapture]]
        return self.events.table_of(rows, who, times)


def _response_is_modelled() -> Finding:
    """Stand in for the check of behavior, which has nothing to test in a model with ``marked``."""
    raise Absorbed


def _individual_of_captures(counts: np.ndarray) -> Index:
    """List the individual of each simulated capture, given each individual's number of them."""
    if counts.max(initial=0) > MOST_CAPTURES:
        raise EstimationError(f"A simulated individual has over {MOST_CAPTURES:,} captures.")
    return np.repeat(np.arange(len(counts)), counts.astype(int))
