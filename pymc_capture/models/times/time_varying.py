"""The designs of a parametric intensity, whose columns may change as the study runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index, Mask
from pymc_capture.errors import DataError
from pymc_capture.formulas.design import Design
from pymc_capture.formulas.parsing import Terms, covariates, joined, parse
from pymc_capture.formulas.summaries import with_summaries
from pymc_capture.models.times.data import Events
from pymc_capture.models.times.steps import Steps
from pymc_capture.tables.table import Table

MARKED = "marked"


@dataclass(frozen=True)
class TimeVaryingColumns:
    """The columns of a formula that change during the study, and the designs made with them.

    They are time itself, the columns of any time_data, and ``marked`` where the model has a
    response to capture.
    """

    events: Events
    steps: Steps | None = None
    has_response: bool = False  # whether the formulas use marked

    @property
    def time_columns(self) -> list[str]:
        """The names of the columns that depend on the time alone."""
        return [self.events.time_variable, *(self.steps.columns if self.steps else ())]

    @property
    def names(self) -> list[str]:
        """The names of all the columns that change, including ``marked``."""
        return [*self.time_columns, MARKED] if self.has_response else self.time_columns

    @cached_property
    def is_recapture(self) -> Mask:
        """Whether each capture comes after its individual's first."""
        events = self.events
        later = np.ones(len(events.times), bool)
        # Sorted by individual and then by time, a first capture is where the individual changes.
        order = np.lexsort((events.times, events.who))
        later[order[np.diff(events.who[order], prepend=-1) > 0]] = False
        return later

    @property
    def first_times(self) -> Array:
        """When each individual was first caught."""
        is_first = ~self.is_recapture
        return self.events.times[is_first][np.argsort(self.events.who[is_first])]

    @property
    def state_of_capture(self) -> Index:
        """Each capture's row in ``states``."""
        who = self.events.who
        if not self.has_response:
            return who
        return np.where(self.is_recapture, who + len(self.events.people), who)

    def unmarked(self, people: Table, formulas: Sequence[Terms]) -> pd.DataFrame:
        """The checked covariates of these individuals, as they are before any capture."""
        frame = covariates(people, joined(formulas).without(self.names))
        return frame.assign(**{MARKED: 0}) if self.has_response else frame

    def states(self, formulas: Sequence[Terms]) -> pd.DataFrame:
        """The covariates of everyone seen, with a row for each state that they can be in.

        Everyone comes first as unmarked. With a response to capture, everyone follows as marked.
        """
        frame = self.unmarked(self.events.people, formulas)
        if not self.has_response:
            return frame
        return pd.concat([frame, frame.assign(**{MARKED: 1})], ignore_index=True)

    def at(self, frame: pd.DataFrame, times: Array) -> pd.DataFrame:
        """Add the time to each row of a frame, and the columns of time_data at that time."""
        frame = frame.assign(**{self.events.time_variable: times})
        return self.steps.joined(frame, self.events.time_variable) if self.steps else frame

    def design_at_captures(self, terms: Terms) -> Design:
        """The design matrix of a formula, evaluated at every capture.

        A transform of covariates, such as scale(x), learns from one row for each individual, as it
        does with the Cox baseline. Otherwise those caught often would count more.
        """
        events = self.events
        people = self.unmarked(events.people, [terms])
        terms = with_summaries(terms, people.drop(columns=self.names, errors="ignore"))
        terms = with_summaries(terms, self.steps.frame) if self.steps else terms
        frame = self.at(self.states([terms]).take(self.state_of_capture), events.times)
        frame = frame.reset_index(drop=True)
        design = Design.of_frame(terms, frame)
        if not design.spec.transform_state:
            return design.checked(events.table)
        # The individuals need some times for the formula to be evaluated. Whatever a transform
        # learns from a changing column here is dropped, and learned from the captures instead.
        filler_times = np.linspace(events.times.min(), events.times.max(), len(people))
        learned = Design.of_frame(terms, self.at(people, filler_times)).spec.transform_state
        changing = set(self.names)
        state = {
            transform: settings
            for transform, settings in learned.items()
            if changing.isdisjoint(parse(f"{{{transform}}}").columns)
        }
        design = Design.of_frame(terms, frame, state)
        edges = np.r_[0, events.duration, self.steps.starts if self.steps else ()]
        ends = self.at(frame.iloc[np.zeros(len(edges), int)].reset_index(drop=True), edges)
        try:
            design.for_frame(ends)
        except DataError:  # A spline must reach the ends of the study, not just the last capture.
            design = Design.of_frame(terms, pd.concat([frame, ends], ignore_index=True), state)
        return replace(design, matrix=design.for_frame(frame)).checked(events.table)
