"""IntensityModel: N from the times at which each individual was caught."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from custom_ops.kernels.counts import CountLaw
from pymc_capture.data.design import Design, Index, Merge, expression_terms, whiten
from pymc_capture.data.events import Events
from pymc_capture.data.formulas import Terms, covariates, parse
from pymc_capture.data.individuals import Individuals
from pymc_capture.data.table import Table, TableLike
from pymc_capture.errors import DataError, check_choice
from pymc_capture.inference.estimate import Estimate
from pymc_capture.inference.predictors import Predictors
from pymc_capture.inference.quantities import LOG, coefficients
from pymc_capture.models.counts.study import CountStudy
from pymc_capture.models.existence import check_recaptures
from pymc_capture.models.intensity.fit import IntensityFit
from pymc_capture.models.intensity.rates import LogIntensity
from pymc_capture.models.intensity.study import TimedStudy
from pymc_capture.models.rows import CountProbability, RowModel
from pymc_capture.results.report import Description

_POISSON = CountLaw("poisson")


class IntensityModel(RowModel[IntensityFit]):
    """Captures as a Poisson process whose intensity depends on covariates (Liu, Liu, Li and Qin).

    Parameters
    ----------
    formula : str
        The log intensity, as in "~ sex". With a parametric baseline it may use time: "~ sex + time"
        is Gompertz, and "~ sex + log(time)" is Weibull. A formula is code.
    events : DataFrame or path
        One row for each capture. Covariates must not change within an individual.
    id, time : str
        The columns that say who was caught, and when. Times are numbers or dates.
    duration : float or Timedelta
        The length of the study. For dates, a number means days, and so does time in the formula.
    baseline : "cox" or "parametric"
        The Cox baseline leaves the course over time free; "phi" is its total over the study.
    offset : str, optional
        A known term of the log intensity, such as "log(time)".
    start : number or date, optional
        When the study began. By default 0, or the day of the first capture.

    Examples
    --------
    >>> import pandas as pd, pymc_capture as pc
    >>> events = pd.DataFrame({"id": [*range(30), *range(12)], "time": range(1, 43)})
    >>> round(pc.IntensityModel("~ 1", events, duration=42).fit().N)
    57
    """

    _fit_type = IntensityFit

    def __init__(
        self,
        formula: str,
        events: TableLike,
        *,
        id: str = "id",
        time: str = "time",
        duration: Any,
        baseline: str = "cox",
        offset: str | None = None,
        start: Any = None,
    ) -> None:
        check_choice("baseline", baseline, ("cox", "parametric"))
        table = Table.of(events, "events")
        formulas = [parse(formula)] + (
            [] if offset is None else [expression_terms(offset, table, "offset")]
        )
        names = list(dict.fromkeys(name for terms in formulas for name in terms.columns))
        self._events = Events.of(table, id, time, names, duration, start)
        self._arguments = {"formula": formula, "id": id, "time": time, "duration": duration}
        self._arguments |= {"baseline": baseline, "offset": offset, "start": self._events.start}
        self._is_cox, self._id = baseline == "cox", id
        self._seen = float(len(self._events.people))
        columns = [name for name in names if name != self._events.variable]
        if self._is_cox:
            if len(columns) < len(names):
                raise DataError(
                    "The Cox baseline leaves the course over time free, so the formula and the "
                    'offset cannot use time. Leave it out, or use baseline="parametric".'
                )
            kind = self._prepare_cox(formulas)
        else:
            kind = self._prepare_parametric(formulas)
            if start is None and isinstance(self._events.start, pd.Timestamp):
                self._notes = [
                    f"The study is taken to begin on {self._events.start:%Y-%m-%d}, the day of the "
                    "first capture. If it began earlier, give start=."
                ]
        people = self._events.people
        self._rows = Individuals(people, np.ones(len(people)), kind, columns, label=id)

    def _prepare_cox(self, formulas: list[Terms]) -> Index:
        """The likelihood is that of Poisson counts, with φ = exp(intercept): equation 11."""
        people, counts = self._events.people, self._events.counts
        self._designs = design, *offset = [Design.of(terms, people) for terms in formulas]
        if "Intercept" not in design.names:
            raise DataError("The Cox baseline includes an intercept. Remove the 0 or -1.")
        offsets = offset[0].only_column() if offset else np.zeros(len(people))
        merge = Merge.of(design.matrix[::-1], offsets, counts)
        weights = merge.total(np.ones(len(people)))
        matrix, self._to_user = whiten(merge.pick(design.matrix), weights, design.names)
        parameters = coefficients(design.names, self._to_user, 0, len(matrix))
        phi = replace(parameters[design.names.index("Intercept")], name="phi", link=LOG)
        self._set_parameters([*parameters, phi], len(matrix))
        self._captures, self._level_design = merge.pick(counts), matrix
        predictors = Predictors.stacked([matrix], merge.pick(offsets))
        self._counts = CountStudy(_POISSON, predictors, self._captures, weights)
        return merge.kind

    def _prepare_parametric(self, formulas: list[Terms]) -> Index:
        events, people = self._events, self._events.people
        self._designs = design, *offset = [self._of_captures(terms) for terms in formulas]
        matrix, self._to_user = whiten(design.matrix, np.ones(len(events.times)), design.names)
        self._set_parameters(coefficients(design.names, self._to_user, 0, len(matrix)), len(matrix))
        self._intensity = LogIntensity.of(self._designs, self._to_user, self._frame(people), events)
        self._captures, level = events.counts, self._intensity.predictors.designs[0]
        self._level_design = np.linalg.qr(level.T)[0].T * math.sqrt(len(people))
        offsets = offset[0].only_column() if offset else np.zeros(len(events.times))
        self._centre = matrix @ (-math.log(events.duration) - offsets) / len(offsets)
        captured = np.array([np.bincount(events.who, row) for row in matrix], dtype=float)
        panels = self._intensity.first_panels(events.duration)
        self._rough = TimedStudy(
            self._intensity.predictors,
            captured,
            np.bincount(events.who, offsets).astype(float),
            panels,
            self._intensity.curves(panels.nodes),
            self._centre + matrix.mean(axis=1) * math.log(events.counts.mean()),
            events.counts,
        )
        return np.arange(len(people))

    def _frame(self, people: Table) -> pd.DataFrame:
        """The checked covariates of both formulas, without time."""
        variable = self._events.variable
        terms = [design.terms for design in self._designs]
        frames = [
            covariates(people, replace(t, columns=tuple(c for c in t.columns if c != variable)))
            for t in terms
        ]
        return frames[-1].assign(**frames[0])

    def _of_captures(self, terms: Terms) -> Design:
        events, table = self._events, self._events.with_times()
        if "bs(" not in terms.text:
            return Design.of(terms, table)
        # A B-spline must reach to both ends of the study, not just to the first and last capture.
        frame = covariates(table, terms)
        ends = frame.iloc[[0, 0]].assign(**{events.variable: [0, events.duration]})
        design = Design.of_frame(terms, pd.concat([frame, ends], ignore_index=True))
        return replace(design, matrix=design.for_table(table))

    @cached_property
    def _timed(self) -> TimedStudy:
        return self._rough.adapted(self._intensity)

    @property
    def _study(self) -> CountStudy | TimedStudy:  # type: ignore[override]
        return self._counts if self._is_cox else self._timed

    def _check_existence(self) -> None:
        check_recaptures(self._level_design, self._captures, math.inf, self._rows)

    def _count_probability(self, theta: Array) -> CountProbability:
        log_hazards = np.log(-self._study.terms(theta).log_never_seen)
        predictors = Predictors.stacked([log_hazards[None]])
        counts = CountStudy(_POISSON, predictors, self._captures, self._study.weights)
        return counts.count_probability(np.ones(1))

    def _log_never_seen(self, theta: Array, table: Table) -> Array:
        if self._is_cox:
            design, *offset = (design.for_table(table) for design in self._designs)
            return -np.exp(self._to_user @ theta @ design + sum(offset, np.zeros(1)).ravel())
        panels, frame = self._timed.panels, self._frame(table)
        cells = frame.take(np.repeat(np.arange(len(table)), len(panels.nodes)))
        cells = cells.assign(**{self._events.variable: np.tile(panels.nodes, len(table))})
        design, *offset = (
            design.for_frame(cells.reset_index(drop=True)) for design in self._designs
        )
        rates = np.exp(self._to_user @ theta @ design + sum(offset, np.zeros(1)).ravel())
        return -rates.reshape(len(table), -1) @ panels.weights

    def _draw(self, theta: Array, rows: Index, rng: np.random.Generator) -> pd.DataFrame:
        hazards = -self._study.terms(theta).log_never_seen[self._rows.kind[rows]]
        who = np.repeat(np.arange(len(rows)), rng.poisson(hazards))
        if self._is_cox:  # The estimated baseline has a step at each capture.
            times = rng.choice(self._events.times, len(who))
        else:
            times = self._timed.draw_times(self._intensity, theta, rows[who], rng)
        return self._events.table_of(self._id, self._arguments["time"], rows, who, times)

    def _repeat(self, rows: Index) -> pd.DataFrame:
        events = self._events
        counts = events.counts.astype(int)
        who = np.repeat(np.arange(len(rows)), counts[rows])
        within = np.arange(len(who)) - np.searchsorted(who, who)
        captures = np.argsort(events.who, kind="stable")[
            (counts.cumsum() - counts)[rows[who]] + within
        ]
        return events.table_of(self._id, self._arguments["time"], rows, who, events.times[captures])

    def _describe(self, estimate: Estimate) -> Description:
        arguments, events = self._arguments, self._events
        unit = " days" if isinstance(events.start, pd.Timestamp) else ""
        details = [f"{len(events.times):,} captures in a study of length {events.duration:g}{unit}"]
        details += ["Cox baseline" if self._is_cox else "parametric intensity"]
        details += [f"offset {arguments['offset']}"] * bool(arguments["offset"])
        legend = ["Coefficients are on the log of the capture intensity."]
        legend += [
            "phi = exp(Intercept) is the baseline's expected number of captures."
        ] * self._is_cox
        return Description(f"Model: {arguments['formula']} ({', '.join(details)})", legend=legend)

    def _assumptions(self) -> list[str]:
        course = "in the same way for everyone" if self._is_cox else "only as the formula says"
        own = [
            f"The rate of capture changes over time {course}.",
            "Being caught does not change the chance of being caught again.",
        ]
        return super()._assumptions() + own

    def _prior_centre(self) -> Array:
        return self._counts.level(1.0) if self._is_cox else self._centre

    def _potential(self, N: Any, theta: Any) -> None:
        from pymc_capture.bayes.counts import count_potential
        from pymc_capture.bayes.intensity import timed_potential
        from pymc_capture.bayes.potentials import predictor_tensor

        study = self._study
        predictors = predictor_tensor(study.predictors, theta)
        if isinstance(study, CountStudy):
            count_potential("captures", N, predictors, study)
        else:
            timed_potential("captures", N, theta, predictors, study)
