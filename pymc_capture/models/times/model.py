"""IntensityModel: N from the times at which each individual was caught."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index
from pymc_capture.errors import DataError, EstimationError, check_choice, positive
from pymc_capture.formulas.design import expression_terms
from pymc_capture.formulas.parsing import Terms, check_reserved, joined, parse
from pymc_capture.formulas.whitening import whiten
from pymc_capture.inference.quantities import LOG, coefficients
from pymc_capture.models.base import Model
from pymc_capture.models.counts.likelihood import CountLikelihood
from pymc_capture.models.regression import Regression
from pymc_capture.models.times.data import Events
from pymc_capture.models.times.fit import IntensityFit
from pymc_capture.models.times.frailty import POISSON
from pymc_capture.models.times.likelihood import TimedLikelihood
from pymc_capture.models.times.log_intensity import LogIntensity
from pymc_capture.models.times.response import ResponseLikelihood
from pymc_capture.models.times.specification import Cox, Parametric, Responsive
from pymc_capture.models.times.steps import Steps, step_columns
from pymc_capture.models.times.time_varying import MARKED, Running
from pymc_capture.tables.individuals import Individuals
from pymc_capture.tables.overlooked import repeated_captures, unused_effort
from pymc_capture.tables.table import Table, TableLike


def _with_made_up_captures(
    formula: str, people: pd.DataFrame, arguments: dict[str, Any]
) -> pd.DataFrame:
    """Made-up captures of everyone, on which a model can be built for simulation."""
    if arguments.setdefault("baseline", "parametric") != "parametric":
        raise DataError("To simulate times, state their course in the formula. Leave out baseline.")
    if arguments.get("start") is not None:
        raise DataError("Simulated times count from 0. Leave out start.")
    duration = positive("duration", arguments.get("duration"))
    who = np.tile(np.arange(len(people)), 3)
    times = duration * (np.arange(len(who)) + 0.5) / len(who)
    id, time = arguments.get("id", "id"), arguments.get("time", "time")

    def table(who: Index, times: Array) -> pd.DataFrame:
        return people.iloc[who].reset_index(drop=True).assign(**{id: who, time: times})

    formulas, starts, ends = [parse(formula)], np.zeros(1), np.array([duration])
    if arguments.get("offset") is not None:
        formulas.append(expression_terms(arguments["offset"], Table(people), "offset"))
    if arguments.get("time_data") is not None:
        given, names = Table.of(arguments["time_data"], "time_data"), joined(formulas).columns
        own = [name for name in names if Table(people).find(name) or name == "time"]
        events = Events.of(Table(table(who, times)), id, time, own, duration, None)
        starts, ends = Steps.of(given, events, formulas).spans(duration)
    elif MARKED not in joined(formulas).columns:
        return table(who, times)
    # Every open step needs captures. Each individual keeps to one, so that each has first ones too.
    rng, count = np.random.default_rng(0), max(len(people), min(20 * len(starts), 100_000))
    who = np.tile(np.arange(count), 2)
    step = np.resize(np.arange(len(starts)), count)[rng.permutation(count)][who]
    frame = table(who % len(people), rng.uniform(starts[step], ends[step]))
    return frame.assign(**{id: who})


class IntensityModel(Model[IntensityFit]):
    """Captures as a Poisson process whose intensity depends on covariates.

    Parameters
    ----------
    formula : str
        The log intensity, as in "~ sex". With a parametric baseline it may use time: "~ sex + time"
        is Gompertz, and "~ sex + log(time)" is Weibull. It may also use ``marked``, which is 1
        after an individual's first capture, and the columns of ``time_data``. A formula is code.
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
    time_data : DataFrame or path, optional
        Covariates that are the same for everyone and change in steps, such as effort or season.
        Its column ``time`` starts each step. With ``offset="log(effort)"``, effort may be zero.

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
    _placeholder = staticmethod(_with_made_up_captures)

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
        time_data: TableLike | None = None,
    ) -> None:
        check_choice("heterogeneity", heterogeneity, (None, "normal"))
        check_choice("baseline", baseline, ("cox", "parametric"))
        table = Table.of(events, "events")
        formulas = [parse(formula)]
        if offset is not None:
            formulas.append(expression_terms(offset, table, "offset"))
        given = None if time_data is None else Table.of(time_data, "time_data")
        names, response, notes = _own_columns(formulas, table, id, time, given, baseline)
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
        settings |= {"heterogeneity": heterogeneity, "time_data": given}
        rebuild = partial(type(self), formula, baseline=baseline, offset=offset, **settings)
        shared = {"seen": float(len(people)), "rebuild": rebuild, "formula": formula}
        plain: Cox | Parametric
        if baseline == "cox":
            plain = _cox(checked, formulas, rows, offset=offset, **shared)
        else:
            steps = None if given is None else Steps.of(given, checked, formulas)
            running = Running(checked, steps, response)
            plain = _parametric(running, formulas, rows, offset=offset, **shared)
        self.specification = plain.with_normal_effect() if heterogeneity else plain
        self.specification.notes = notes + repeated_captures(table, [id, time, *names])
        if baseline != "cox" and start is None and checked.is_dated:
            self.specification.notes += [
                f"The study is taken to begin on {checked.start:%Y-%m-%d}, the day of the first "
                "capture. If it began earlier, give start=."
            ]


def _own_columns(
    formulas: list[Terms], table: Table, id: str, time: str, given: Table | None, baseline: str
) -> tuple[list[str], bool, list[str]]:
    """The columns that the captures' table must have, whether marked is a term, and warnings."""
    names, notes = list(joined(formulas).columns), []
    if given is not None:
        if baseline == "cox":
            raise DataError(
                "The Cox baseline leaves the course over time free, so it allows for effort and "
                'season already. Leave out time_data, or use baseline="parametric".'
            )
        stepped = step_columns(given, names, time)
        for name in filter(table.find, stepped):
            raise DataError(f"{name!r} is in both the events and time_data. Drop one of the two.")
        notes = unused_effort(given, names, 'give offset="log({name})"')
        if not (stepped or notes):
            notes = ["Neither the formula nor the offset uses a column of time_data."]
        names = [name for name in names if name not in stepped]
    if MARKED not in names:
        return names, False, notes
    if table.find(MARKED) and table.column(MARKED).groupby(table.complete(id)).nunique().max() <= 1:
        notes.append(
            "The events have a column 'marked', so the formula takes that as a covariate. For a "
            "change in the rate after the first capture, rename the column or drop it."
        )
        return names, False, notes
    check_reserved(joined(formulas), [MARKED], table)
    if baseline == "cox":
        raise DataError(
            "The Cox baseline cannot take marked, because its likelihood uses only the numbers of "
            'captures. Use baseline="parametric", with time in the formula or time_data if the '
            "rate changes over the study."
        )
    return [name for name in names if name != MARKED], True, notes


def _cox(events: Events, formulas: list[Terms], rows: Individuals, **shared: Any) -> Cox:
    """The likelihood is that of Poisson counts (Liu et al., 2018, equation 11)."""
    regression = Regression.of(formulas, events.people, rows.weights, events.counts)
    parameters, names = regression.parameters, regression.designs[0].names
    if "Intercept" not in names:
        raise DataError("The Cox baseline includes an intercept. Remove the 0 or -1.")
    phi = replace(parameters[names.index("Intercept")], name="phi", link=LOG)
    counts = regression.records
    likelihood = CountLikelihood(POISSON, regression.predictors, counts, regression.weights)
    return Cox(
        kind="numbers of captures, with the Cox baseline",
        size=len(parameters),
        parameters=[*parameters, phi],
        likelihood=likelihood,
        plain=likelihood,
        rows=replace(rows, kind=regression.rows.kind),
        captures=counts,
        events=events,
        designs=regression.designs,
        to_user=regression.to_user,
        **shared,
    )


def _parametric(
    running: Running, formulas: list[Terms], rows: Individuals, **shared: Any
) -> Parametric:
    events, seen = running.events, len(rows.kind)
    if running.steps:
        running.steps.check_captures(events)
    if running.response and not running.is_recapture.any():
        raise EstimationError(
            "Everyone was seen exactly once, so marked has no estimate. If those caught were "
            "removed, use a model of removal."
        )
    designs = design, *offset = [running.of_captures(terms) for terms in formulas]
    matrix, to_user = whiten(design.matrix, np.ones(len(events.times)), design.names)
    intensity = LogIntensity.of(designs, to_user, running)
    offsets = offset[0].only_column() if offset else np.zeros(len(events.times))
    captured = np.array([np.bincount(events.who, row) for row in (*matrix, offsets)], dtype=float)
    panels = intensity.first_panels(events.duration)
    centre = matrix @ (-math.log(panels.widths.sum()) - offsets) / len(offsets)
    start = centre + matrix.mean(axis=1) * math.log(events.counts.mean())
    parts = captured[:-1], captured[-1], panels, intensity.curves, start, events.counts
    rough: TimedLikelihood
    if running.response:
        states = [intensity.predictors.of_rows(own) for own in np.arange(2 * seen).reshape(2, -1)]
        rough = ResponseLikelihood(states[0], *parts, marked=states[1], first=running.first)
    else:
        rough = TimedLikelihood(intensity.predictors, *parts)
    likelihood = rough.adapted()
    specification: Callable[..., Parametric] = Responsive if running.response else Parametric
    return specification(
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
        running=running,
        centre=centre,
        **shared,
    )
