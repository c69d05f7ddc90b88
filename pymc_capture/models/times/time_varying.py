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
class Running:
    """Time, the columns of any steps, and with a ``response`` whether an individual is marked."""

    events: Events
    steps: Steps | None = None
    response: bool = False

    @property
    def timed(self) -> list[str]:
        """The names that depend on the time alone."""
        return [self.events.variable, *(self.steps.columns if self.steps else ())]

    @property
    def names(self) -> list[str]:
        return [*self.timed, MARKED] if self.response else self.timed

    @cached_property
    def is_recapture(self) -> Mask:
        events, later = self.events, np.ones(len(self.events.times), bool)
        order = np.lexsort((events.times, events.who))
        later[order[np.diff(events.who[order], prepend=-1) > 0]] = False
        return later

    @property
    def first(self) -> Array:
        """When each individual was first caught."""
        own = ~self.is_recapture
        return self.events.times[own][np.argsort(self.events.who[own])]

    @property
    def state_of_capture(self) -> Index:
        """Each capture's row in ``states``."""
        who = self.events.who
        return who + len(self.events.people) * self.is_recapture if self.response else who

    def unmarked(self, people: Table, formulas: Sequence[Terms]) -> pd.DataFrame:
        """The checked columns of individuals who have not been caught."""
        frame = covariates(people, joined(formulas).without(self.names))
        return frame.assign(**{MARKED: 0}) if self.response else frame

    def states(self, formulas: Sequence[Terms]) -> pd.DataFrame:
        """Everyone seen, unmarked, and then with a response everyone again, marked."""
        frame = self.unmarked(self.events.people, formulas)
        if not self.response:
            return frame
        return pd.concat([frame, frame.assign(**{MARKED: 1})], ignore_index=True)

    def at(self, frame: pd.DataFrame, times: Array) -> pd.DataFrame:
        frame = frame.assign(**{self.events.variable: times})
        return self.steps.joined(frame, self.events.variable) if self.steps else frame

    def of_captures(self, terms: Terms) -> Design:
        """A transform of covariates learns from the individuals, as with the Cox baseline."""
        events, people = self.events, self.unmarked(self.events.people, [terms])
        terms = with_summaries(terms, people.drop(columns=self.names, errors="ignore"))
        terms = with_summaries(terms, self.steps.frame) if self.steps else terms
        frame = self.at(self.states([terms]).take(self.state_of_capture), events.times)
        design = Design.of_frame(terms, frame := frame.reset_index(drop=True))
        if not design.spec.transform_state:
            return design.checked(events.table)
        times = np.linspace(events.times.min(), events.times.max(), len(people))
        learned = Design.of_frame(terms, self.at(people, times)).spec.transform_state
        fixed = set(self.names).isdisjoint
        state = {key: own for key, own in learned.items() if fixed(parse(f"{{{key}}}").columns)}
        design = Design.of_frame(terms, frame, state)
        times = np.r_[0, events.duration, self.steps.starts if self.steps else ()]
        ends = self.at(frame.iloc[np.zeros(len(times), int)].reset_index(drop=True), times)
        try:
            design.for_frame(ends)
        except DataError:  # A spline must reach the ends of the study, not just the last capture.
            design = Design.of_frame(terms, pd.concat([frame, ends], ignore_index=True), state)
        return replace(design, matrix=design.for_frame(frame)).checked(events.table)
