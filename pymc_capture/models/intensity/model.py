"""IntensityModel: N from the times at which each individual was caught."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_capture.data.design import Design, Merge, expression_terms, whiten
from pymc_capture.data.events import Events
from pymc_capture.data.formulas import Terms, covariates, joined, parse
from pymc_capture.data.individuals import Individuals
from pymc_capture.data.overlooked import repeated_captures
from pymc_capture.data.summaries import with_summaries
from pymc_capture.data.table import Table, TableLike
from pymc_capture.errors import DataError, check_choice, positive
from pymc_capture.inference.predictors import Predictors
from pymc_capture.inference.quantities import LOG, coefficients
from pymc_capture.models.base import Model
from pymc_capture.models.counts.likelihood import CountLikelihood
from pymc_capture.models.intensity.fit import IntensityFit
from pymc_capture.models.intensity.frailty import POISSON
from pymc_capture.models.intensity.likelihood import TimedLikelihood
from pymc_capture.models.intensity.rates import LogIntensity
from pymc_capture.models.intensity.specification import Cox, Parametric


class IntensityModel(Model[IntensityFit]):
    """Captures as a Poisson process whose intensity depends on covariates.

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
    heterogeneity : None or "normal"
        Add each individual's own normal effect, of standard deviation sigma, to the log intensity.

    References
    ----------
    Liu, Liu, Li and Qin (2018). Journal of the Royal Statistical Society B 80, 995–1014, sections
        3.1 and 3.2, and equation 11.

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
        heterogeneity: str | None = None,
    ) -> None:
        check_choice("heterogeneity", heterogeneity, (None, "normal"))
        check_choice("baseline", baseline, ("cox", "parametric"))
        table = Table.of(events, "events")
        formulas = [parse(formula)]
        if offset is not None:
            formulas.append(expression_terms(offset, table, "offset"))
        names = joined(formulas).columns
        checked = Events.of(table, id, time, names, duration, start)
        columns, people = [name for name in names if name != checked.variable], checked.people
        if baseline == "cox" and len(columns) < len(names):
            raise DataError(
                "The Cox baseline leaves the course over time free, so the formula and the "
                'offset cannot use time. Leave it out, or use baseline="parametric".'
            )
        each = np.ones(len(people)), np.arange(len(people))
        rows = Individuals(people, *each, columns, formulas[0].declared_factors, label=id)
        settings = {"id": id, "time": time, "duration": duration, "start": checked.start}
        settings["heterogeneity"] = heterogeneity
        rebuild = partial(type(self), formula, baseline=baseline, offset=offset, **settings)
        shared = {"seen": float(len(people)), "rebuild": rebuild, "formula": formula}
        read = _cox if baseline == "cox" else _parametric
        plain = read(checked, formulas, rows, offset=offset, **shared)
        self.specification = plain.with_normal_effect() if heterogeneity else plain
        self.specification.notes = repeated_captures(table, [id, time, *names])
        if baseline != "cox" and start is None and checked.is_dated:
            self.specification.notes += [
                f"The study is taken to begin on {checked.start:%Y-%m-%d}, the day of the first "
                "capture. If it began earlier, give start=."
            ]


def _cox(events: Events, formulas: list[Terms], rows: Individuals, **shared: Any) -> Cox:
    """The likelihood is that of Poisson counts (Liu et al., 2018, equation 11)."""
    designs = design, *offset = [Design.of(terms, events.people) for terms in formulas]
    if "Intercept" not in design.names:
        raise DataError("The Cox baseline includes an intercept. Remove the 0 or -1.")
    offsets = offset[0].only_column() if offset else np.zeros(len(rows.kind))
    merge = Merge.of(design.matrix[::-1], offsets, events.counts)
    weights, counts = merge.total(rows.weights), merge.pick(events.counts)
    matrix, to_user = whiten(merge.pick(design.matrix), weights, design.names)
    parameters = coefficients(design.names, to_user, 0, len(matrix))
    phi = replace(parameters[design.names.index("Intercept")], name="phi", link=LOG)
    predictors = Predictors.stacked([matrix], merge.pick(offsets))
    likelihood = CountLikelihood(POISSON, predictors, counts, weights)
    return Cox(
        kind="numbers of captures, with the Cox baseline",
        size=len(matrix),
        parameters=[*parameters, phi],
        likelihood=likelihood,
        plain=likelihood,
        rows=replace(rows, kind=merge.kind),
        captures=counts,
        events=events,
        designs=designs,
        to_user=to_user,
        **shared,
    )


def _parametric(
    events: Events, formulas: list[Terms], rows: Individuals, **shared: Any
) -> Parametric:
    designs = design, *offset = [_of_captures(events, terms) for terms in formulas]
    matrix, to_user = whiten(design.matrix, np.ones(len(events.times)), design.names)
    intensity = LogIntensity.of(designs, to_user, events)
    offsets = offset[0].only_column() if offset else np.zeros(len(events.times))
    centre = matrix @ (-math.log(events.duration) - offsets) / len(offsets)
    captured = np.array([np.bincount(events.who, row) for row in (*matrix, offsets)], dtype=float)
    panels = intensity.first_panels(events.duration)
    start = centre + matrix.mean(axis=1) * math.log(events.counts.mean())
    parts = captured[:-1], captured[-1], panels, intensity.curves(panels.nodes)
    rough = TimedLikelihood(intensity.predictors, *parts, start, events.counts)
    likelihood = rough.adapted(intensity)
    return Parametric(
        kind="capture times",
        size=len(matrix),
        parameters=coefficients(design.names, to_user, 0, len(matrix)),
        likelihood=likelihood,
        plain=likelihood,
        rows=rows,
        captures=events.counts,
        events=events,
        designs=designs,
        to_user=to_user,
        intensity=intensity,
        centre=centre,
        **shared,
    )


def _of_captures(events: Events, terms: Terms) -> Design:
    """A transform of covariates learns from the individuals, as it does with the Cox baseline."""
    table, people = events.with_times(), events.covariates(events.people, [terms])
    terms, frame = with_summaries(terms, people), covariates(table, terms)
    design = Design.of_frame(terms, frame)
    if not design.spec.transform_state:
        return design.checked(table)
    times = np.linspace(events.times.min(), events.times.max(), len(people))
    learned = Design.of_frame(terms, people.assign(**{events.variable: times})).spec.transform_state
    state = {k: v for k, v in learned.items() if events.variable not in parse(f"{{{k}}}").columns}
    design = Design.of_frame(terms, frame, state)
    ends = frame.iloc[[0, 0]].assign(**{events.variable: [0, events.duration]})
    try:
        design.for_frame(ends.reset_index(drop=True))
    except DataError:  # A spline must reach the ends of the study, not just the last capture.
        design = Design.of_frame(terms, pd.concat([frame, ends], ignore_index=True), state)
    return replace(design, matrix=design.for_table(table))


def placeholder(formula: str, people: pd.DataFrame, arguments: dict[str, Any]) -> pd.DataFrame:
    """Made-up captures of everyone, on which a model can be built for simulation."""
    if arguments.setdefault("baseline", "parametric") != "parametric":
        raise DataError("To simulate times, state their course in the formula. Leave out baseline.")
    if arguments.get("start") is not None:
        raise DataError("Simulated times count from 0. Leave out start.")
    duration = positive("duration", arguments.get("duration"))
    who = np.tile(np.arange(len(people)), 3)
    times = duration * (np.arange(len(who)) + 0.5) / len(who)
    events = {arguments.get("id", "id"): who, arguments.get("time", "time"): times}
    return people.iloc[who].reset_index(drop=True).assign(**events)
