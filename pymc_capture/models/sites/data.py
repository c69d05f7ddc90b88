"""A survey of many sites as arrays, and the checks that every layout of one shares."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy

from custom_ops.kernels import Array, Index, Mask
from pymc_capture.contract import Tables
from pymc_capture.errors import DataError, quoted
from pymc_capture.tables.periods import MOST_CAUGHT, period_keys
from pymc_capture.tables.table import Table, as_numbers, blank_cells

_LISTED_TWICE = (
    "That site is listed twice. Merge its rows, or name a further column that tells them apart, as "
    'in site=["site", "year"]. For several species, use pc.fit_each, or --each COLUMN in the '
    "command."
)


@dataclass(frozen=True)
class Catches:
    """What was caught on each visit. A visit is one pass, occasion or observer at one site."""

    first: Array  # (occasions, sites): the animals caught for the first time
    # Where animals are released: the site of each one seen, and its history as (animals, occasions)
    site: Index | None = None
    histories: np.ndarray | None = None

    @classmethod
    def of_histories(cls, site: Index, histories: np.ndarray, sites: int) -> "Catches":
        first = histories * (histories.cumsum(axis=1) == 1)
        return cls(_by_site(site, first, sites), site, histories)

    @property
    def seen(self) -> Array:
        return self.first.sum(axis=0)

    @property
    def again(self) -> Array:
        """The recaptures of each visit."""
        if self.site is None or self.histories is None:
            return np.zeros_like(self.first)
        return _by_site(self.site, self.histories, self.first.shape[1]) - self.first

    @property
    def constants(self) -> Array:
        """Each site's −Σ log(k!), over the numbers k of its animals that have the same record."""
        if self.site is None or self.histories is None:
            return -scipy.special.gammaln(self.first + 1).sum(axis=0)
        alike = pd.DataFrame(self.histories).assign(site=self.site).value_counts()
        logs = scipy.special.gammaln(alike.to_numpy() + 1)
        site = alike.index.get_level_values("site")
        return -np.bincount(site, logs, self.first.shape[1]).astype(float)

    def of_sites(self, chosen: Index) -> "Catches":
        """The catches of some sites, which may be chosen more than once."""
        if self.site is None or self.histories is None:
            return Catches(self.first[:, chosen])
        sites = pd.DataFrame({"old": chosen, "new": np.arange(len(chosen))})
        pairs = sites.merge(pd.DataFrame({"old": self.site}).reset_index(names="animal"))
        histories = self.histories[pairs["animal"].to_numpy()]
        return Catches(self.first[:, chosen], pairs["new"].to_numpy(), histories)


def _by_site(site: Index, captures: np.ndarray, sites: int) -> Array:
    return np.array([np.bincount(site, column, sites) for column in captures.T], float)


@dataclass(frozen=True, kw_only=True)
class Survey(ABC):
    """The sites, their visits and their catches. Each layout of the user's tables is a subclass."""

    sites: Table  # a row for each site
    key: Sequence[str]  # the columns that name a site, if any
    occasions: Sequence[str]  # the labels of the passes, occasions or observers
    effort: Array  # (occasions, sites), with 0 for a visit that was not made
    catches: Catches
    notes: Sequence[str] = ()
    # In a long layout: the table of passes, and each visit's row in it, or −1
    passes: Table | None = None
    pass_rows: Index | None = None

    @property
    def made(self) -> Mask:
        return self.effort > 0

    @property
    def released(self) -> bool:
        """Whether an animal can be recorded again after its first capture."""
        return self.catches.histories is not None

    @property
    def labels(self) -> pd.Index:
        """The names of the sites, or else the labels of their rows."""
        columns = [self.sites.column(name) for name in self.key]
        if len(columns) > 1:
            return pd.MultiIndex.from_arrays(columns)
        return pd.Index(columns[0]) if columns else self.sites.frame.index.rename("site")

    @abstractmethod
    def tables(self, catches: Catches) -> Tables:
        """Lay out other catches of the same visits, as the user's tables were."""


def names_of(names: str | Sequence[str] | None, argument: str) -> list[str]:
    """One column's name or several, as a list."""
    if names is None or isinstance(names, str):
        return [] if names is None else [names]
    if not pd.api.types.is_list_like(names):
        raise DataError(f"{argument}={names!r} must name a column, or be a list of names.")
    listed = [str(name) for name in names]
    if len({name.strip().casefold() for name in listed}) < len(listed):
        raise DataError(f"{argument} names a column twice: {quoted(listed)}.")
    return listed


def site_keys(table: Table, key: Sequence[str], sites: Table) -> pd.Index:
    """Each row's site, in a form under which 1 and 1.0, or "A" and "A ", are the same site."""
    keys = []
    for name in key:
        column = table.complete(name, "Each row needs its site.")
        table.refuse(blank_cells(column), name, column, "Each row needs its site.")
        # Two sites may be called "1.1" and "1.10", so numbers are compared only beside numbers.
        as_text = table.is_text(str(column.name)) and sites.is_text(str(sites.column(name).name))
        labels = pd.Series(["text"]) if as_text else sites.column(name)
        keys.append(period_keys(column, labels))
    return pd.MultiIndex.from_arrays(keys) if len(keys) > 1 else keys[0]


def refuse_repeated_sites(sites: Table, key: Sequence[str]) -> None:
    if key:
        is_repeat = site_keys(sites, key, sites).duplicated()
        sites.refuse(is_repeat, key[0], sites.column(key[0]), _LISTED_TWICE)


def places_of(captures: Table, key: Sequence[str], sites: Table) -> Index:
    """The row in the table of sites to which each row of the captures belongs."""
    if not key:
        raise DataError('Name the column that gives the site in both tables, as in site="plot".')
    refuse_repeated_sites(sites, key)
    places = site_keys(sites, key, sites).get_indexer(site_keys(captures, key, sites))
    remedy = "That site is not in the table of sites. Add it there, or correct its name."
    captures.refuse(places < 0, key[0], captures.column(key[0]), remedy)
    return places


def numbers_or_blanks(table: Table, name: str) -> Array:
    """A column as numbers of 0 or more, with NaN for each blank."""
    column = table.column(name)
    values = as_numbers(column)
    is_bad = ~np.isfinite(values) & ~blank_cells(column)
    table.refuse(is_bad, name, column, "Give a number, or a blank for a pass that was not made.")
    table.refuse(values < 0, name, values, "It cannot be negative. Correct it.")
    return values


def catches_in(table: Table, name: str) -> Array:
    """A column of catches, with NaN for a pass that was not made."""
    values = numbers_or_blanks(table, name)
    table.refuse(values % 1 > 0, name, values, "A catch is a whole number of animals.")
    remedy = f"The limit is {MOST_CAUGHT:,} animals at a time. Is this the right column?"
    table.refuse(values > MOST_CAUGHT, name, values, remedy)
    return values


def effort_in(table: Table, name: str, catches: Array) -> Array:
    """The effort of the visits that have these catches, with 0 for one that was not made."""
    values, made = numbers_or_blanks(table, name), ~np.isnan(catches)
    table.where(made).complete(name, "Each visit needs its effort, or 0 if it was not made.")
    remedy = "That visit has a catch, so its effort must be above 0. Correct either."
    table.refuse((values == 0) & (catches > 0), name, values, remedy)
    return np.where(made, values, 0.0)


def effort_of_sites(sites: Table, names: Sequence[str], catches: Array) -> Array:
    """Each visit's effort, from a column for each occasion or from one for all of them."""
    if not names:
        return 1.0 * ~np.isnan(catches)
    if len(names) not in (1, len(catches)):
        raise DataError(
            f"effort names {len(names)} columns for {len(catches)} occasions. Name one for each, "
            "or one that holds for all of a site's visits."
        )
    each = list(names) * (len(catches) // len(names))
    return np.array([effort_in(sites, *pair) for pair in zip(each, catches, strict=True)])


def with_rows(table: Table, rows: Index) -> Table:
    """Some rows of a table, with their labels for later messages."""
    return replace(table, frame=table.frame.iloc[rows])
