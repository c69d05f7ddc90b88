"""IntensityModel: N from the times at which each individual was caught."""

import math
from collections.abc import Callable, Sequence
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
from pymc_capture.models.times.specification import (
    CoxSpecification,
    ParametricSpecification,
    ResponseSpecification,
)
from pymc_capture.models.times.steps import Steps, step_columns
from pymc_capture.models.times.time_varying import MARKED, TimeVaryingColumns
from pymc_capture.tables.individuals import Individuals
from pymc_capture.tables.logs import overlooked_in_log
from pymc_capture.tables.losses import NEEDS_HISTORIES, unused_losses
from pymc_capture.tables.screening.outcomes import check_covariates
from pymc_capture.tables.screening.overlooked import unused_effort
from pymc_capture.tables.table import Table, TableLike
from pymc_capture.tables.tags import id_columns, rows_with_ids


def _with_made_up_captures(
    formula: str, people: pd.DataFrame, arguments: dict[str, Any]
) -> pd.DataFrame:
    """Make up a table of captures of everyone, on which a model can be built for simulation.

    ``arguments`` are those of IntensityModel. Their baseline is set to parametric, in place.
    """
    if arguments.setdefault("baseline", "parametric") != "parametric":
        raise DataError("To simulate times, state their course in the formula. Leave out baseline.")
    if arguments.get("start") is not None:
        raise DataError("Simulated times count from 0. Leave out start.")
    duration = positive("duration", arguments.get("duration"))
    who = np.tile(np.arange(len(people)), 3)
    times = duration * (np.arange(len(who)) + 0.5) / len(who)
    id, time = id_columns(arguments.get("id", "id"))[-1], arguments.get("time", "time")

    def table(who: Index, times: Array) -> pd.DataFrame:
        return people.iloc[who].reset_index(drop=True).assign(**{id: who, time: times})

    formulas = [parse(formula)]
    starts, ends = np.zeros(1), np.array([duration])  # Without time_data, the study is one step.
    if arguments.get("offset") is not None:
        formulas.append(expression_terms(arguments["offset"], Table(people), "offset"))
    if arguments.get("time_data") is not None:
        step_table = Table.of(arguments["time_data"], "time_data")
        names = joined(formulas).columns
        event_columns = [name for name in names if Table(people).find(name) or name == "time"]
        events = Events.of(Table(table(who, times)), [id], time, event_columns, duration, None)
        starts, ends = Steps.of(step_table, events, formulas).spans(duration)
    elif MARKED not in joined(formulas).columns:
        return table(who, times)
    # Every open step needs captures. Each individual is caught twice within one step, so that
    # every step has both first captures and recaptures.
    rng = np.random.default_rng(0)
    count = max(len(people), min(20 * len(starts), 100_000))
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
        after an individual's first capture, and the columns of ``time_data``. A formula is run as
        Python code.
    events : DataFrame or path
        One row for each capture. Covariates must not change within an individual.
    id : str or list of str
        The column that says who was caught. Where tags repeat across sites, name both.
    time : str
        The column that says when, in numbers or dates.
    duration : float or Timedelta
        The length of the study. For dates, a number means days, and so does time in the formula.
    baseline : "cox" or "parametric"
        The Cox baseline leaves the course over time free; "phi" is its total over the study.
    offset : str, optional
        A known term of the log intensity, such as "log(time)".
    start : number or date, optional
        When the study began. By default 0, or the day of the first capture.
    heterogeneity : None or "normal"
        Add a normal random effect, of standard deviation sigma, to each individual's log intensity.
    time_data : DataFrame or path, optional
        Covariates that are the same for everyone and change in steps, such as effort or season.
        Its column ``time`` starts each step. With ``offset="log(effort)"``, effort may be zero.
    blank_ids : "refuse" or "skip"
        What to do with rows that have no id, such as blank frames. Skipping them is reported.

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
        id: str | Sequence[str] = "id",
        time: str = "time",
        duration: Any,
        baseline: str = "cox",
        offset: str | None = None,
        start: Any = None,
        heterogeneity: str | None = None,
        time_data: TableLike | None = None,
        blank_ids: str = "refuse",
    ) -> None:
        check_choice("heterogeneity", heterogeneity, (None, "normal"))
        check_choice("baseline", baseline, ("cox", "parametric"))
        table = Table.of(events, "events")
        table = table.where(rows_with_ids(table, id, blank_ids))
        # The column with the most values is the tag, and goes last.
        id = sorted(id_columns(id), key=lambda name: table.column(name).nunique())
        formulas = [parse(formula)]
        if offset is not None:
            formulas.append(expression_terms(offset, table, "offset"))
        step_table = None if time_data is None else Table.of(time_data, "time_data")
        names, has_response, notes = _event_columns(formulas, table, id, time, step_table, baseline)
        captures = Events.of(table, id, time, names, duration, start)
        people = captures.people
        covariates = [name for name in names if name != captures.time_variable]
        if baseline == "cox" and len(covariates) < len(names):
            raise DataError(
                "The Cox baseline leaves the course over time free, so the formula and the "
                'offset cannot use time. Leave it out, or use baseline="parametric".'
            )
        # Each individual has a weight of 1 and a row to itself.
        weights, kind = np.ones(len(people)), np.arange(len(people))
        notes += check_covariates(people, covariates, captures.counts[:, None], weights)
        notes += overlooked_in_log(table, id, names, time)
        notes += unused_losses(table, NEEDS_HISTORIES, [*id, time])
        if has_response:
            notes += captures.too_coarse_for_a_response()
        rows = Individuals(
            people, weights, kind, covariates, formulas[0].declared_factors, labels=id
        )
        # The start is passed on as it was found, since another sample may begin on another day.
        settings = {"id": id, "time": time, "duration": duration, "start": captures.start}
        settings |= {"heterogeneity": heterogeneity, "time_data": step_table}
        rebuild = partial(type(self), formula, baseline=baseline, offset=offset, **settings)
        shared = {"seen": float(len(people)), "rebuild": rebuild, "formula": formula}
        specification: CoxSpecification | ParametricSpecification
        if baseline == "cox":
            specification = _cox_specification(captures, formulas, rows, offset=offset, **shared)
        else:
            steps = None if step_table is None else Steps.of(step_table, captures, formulas)
            time_varying = TimeVaryingColumns(captures, steps, has_response)
            specification = _parametric_specification(
                time_varying, formulas, rows, offset=offset, **shared
            )
        self.specification = specification.with_normal_effect() if heterogeneity else specification
        self.specification.notes = notes
        if baseline != "cox" and start is None and captures.is_dated:
            self.specification.notes += [
                f"The study is taken to begin on {captures.start:%Y-%m-%d}, the day of the first "
                "capture. If it began earlier, give start=."
            ]


def _event_columns(
    formulas: list[Terms],
    table: Table,
    id: Sequence[str],
    time: str,
    step_table: Table | None,
    baseline: str,
) -> tuple[list[str], bool, list[str]]:
    """Decide which of the formulas' names must be columns of the table of captures.

    The others come from time_data (``step_table``), or are ``marked``. Return those columns,
    whether the model has a response to capture, and any warnings.
    """
    names = list(joined(formulas).columns)
    notes = []
    if step_table is not None:
        if baseline == "cox":
            raise DataError(
                "The Cox baseline leaves the course over time free, so it allows for effort and "
                'season already. Leave out time_data, or use baseline="parametric".'
            )
        step_names = step_columns(step_table, names, time)
        for name in step_names:
            if table.find(name):
                raise DataError(
                    f"{name!r} is in both the events and time_data. Drop one of the two."
                )
        notes = unused_effort(step_table, names, 'give offset="log({name})"')
        if not (step_names or notes):
            notes = ["Neither the formula nor the offset uses a column of time_data."]
        names = [name for name in names if name not in step_names]
    if MARKED not in names:
        return names, False, notes
    # A column called marked that never changes within an individual is an ordinary covariate.
    ids = [table.column(name) for name in id]
    if table.find(MARKED) and table.column(MARKED).groupby(ids).nunique().max() <= 1:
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


def _cox_specification(
    events: Events, formulas: list[Terms], rows: Individuals, **shared: Any
) -> CoxSpecification:
    """Build the model with the Cox baseline.

    Its likelihood is that of Poisson counts (Liu et al., 2018, equation 11). ``shared`` holds the
    fields of the specification that do not depend on the baseline.
    """
    regression = Regression.of(formulas, events.people, rows.weights, events.counts)
    parameters, names = regression.parameters, regression.designs[0].names
    if "Intercept" not in names:
        raise DataError("The Cox baseline includes an intercept. Remove the 0 or -1.")
    # phi, the baseline's total over the study, is exp(Intercept) and not a further parameter.
    phi = replace(parameters[names.index("Intercept")], name="phi", link=LOG)
    counts = regression.records
    likelihood = CountLikelihood(POISSON, regression.predictors, counts, regression.weights)
    return CoxSpecification(
        kind="numbers of captures, with the Cox baseline",
        size=len(parameters),
        parameters=[*parameters, phi],
        likelihood=likelihood,
        without_frailty=likelihood,
        rows=replace(rows, kind=regression.rows.kind),
        captures=counts,
        events=events,
        designs=regression.designs,
        to_user=regression.to_user,
        **shared,
    )


def _parametric_specification(
    time_varying: TimeVaryingColumns, formulas: list[Terms], rows: Individuals, **shared: Any
) -> ParametricSpecification:
    """Build the model whose formula is the whole log intensity.

    ``shared`` holds the fields of the specification that do not depend on the baseline.
    """
    events = time_varying.events
    if time_varying.steps:
        time_varying.steps.check_captures(events)
    if time_varying.has_response and not time_varying.is_recapture.any():
        raise EstimationError(
            "Everyone was seen exactly once, so marked has no estimate. If those caught were "
            "removed, use a model of removal."
        )
    designs = [time_varying.design_at_captures(terms) for terms in formulas]
    design, *offset = designs
    matrix, to_user = whiten(design.matrix, np.ones(len(events.times)), design.names)
    intensity = LogIntensity.of(designs, to_user, time_varying)
    offsets = offset[0].only_column() if offset else np.zeros(len(events.times))
    sums = np.array([np.bincount(events.who, row) for row in (*matrix, offsets)], dtype=float)
    panels = intensity.first_panels(events.duration)
    # The design is whitened, so these products are least-squares fits to a constant intensity. The
    # priors' centre aims at one capture in the study, and the optimizer's start at the mean count.
    centre = matrix @ (-math.log(panels.widths.sum()) - offsets) / len(offsets)
    start = centre + matrix.mean(axis=1) * math.log(events.counts.mean())
    fields: dict[str, Any] = {
        "design_sums": sums[:-1],
        "offset_sums": sums[-1],
        "panels": panels,
        "curves_at": intensity.curves,
        "start": start,
        "counts": events.counts,
    }
    rough: TimedLikelihood
    if time_varying.has_response:
        # The predictors have a row for everyone unmarked, and then a row for everyone marked.
        halves = np.arange(2 * len(rows.kind)).reshape(2, -1)
        unmarked, marked = (intensity.predictors.of_rows(half) for half in halves)
        rough = ResponseLikelihood(
            unmarked, **fields, marked=marked, first_times=time_varying.first_times
        )
    else:
        rough = TimedLikelihood(intensity.predictors, **fields)
    likelihood = rough.with_refined_panels()
    specification_type: Callable[..., ParametricSpecification] = (
        ResponseSpecification if time_varying.has_response else ParametricSpecification
    )
    return specification_type(
        kind="capture times",
        size=len(matrix),
        parameters=coefficients(design.names, to_user, 0, len(matrix)),
        likelihood=likelihood,
        without_frailty=likelihood,
        rows=rows,
        captures=events.counts,
        events=events,
        designs=designs,
        to_user=to_user,
        intensity=intensity,
        time_varying=time_varying,
        centre=centre,
        **shared,
    )
