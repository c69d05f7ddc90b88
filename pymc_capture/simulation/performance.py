"""How estimators did over a study's replicates, with the Monte Carlo error of each figure.

The errors are those of Morris, White and Crowther (2019), without their assumption of normality.
"""

import math
from collections.abc import Iterator, Mapping
from statistics import NormalDist
from typing import Any

import pandas as pd

from pymc_capture.errors import DataError
from pymc_capture.report.blocks import (
    Block,
    Paragraphs,
    Report,
    Table,
)
from pymc_capture.report.text import as_text
from pymc_capture.simulation.replicates import Row

_INTERVALS = ("profile", "lognormal", "wald")
_NUMBERS = ("estimate", "se", "seen", *_INTERVALS, "lower", "upper", "statistic", "pvalue")


class StudyResult:
    """The result of ``pc.run_study``. Print it for a report.

    A column that ends in ``_mcse`` is the Monte Carlo standard error of the one before it.

    Attributes
    ----------
    results : pandas.DataFrame
        A row for each replicate, estimator and quantity. ``profile``, ``lognormal`` and ``wald``
        hold a z: that 95% interval covers the truth where |z| ≤ 1.96.
    replicates : int
    seconds : float
        The processor time of all replicates.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> around = {"given": lambda x: pc.Interval(x - 1.96, x + 1.96)}
    >>> study = pc.run_study(lambda rng: rng.normal(50), around, 50, 2000, seed=1)
    >>> study.coverage()["two_sided"].round(2).tolist()
    [0.95]
    """

    def __init__(self, rows: list[Row], truth: Mapping[str, float]) -> None:
        frame = pd.DataFrame(rows)
        self.truth = dict(truth)
        self.seconds = float(frame["seconds"].sum())
        self.replicates = int(frame["replicate"].nunique())
        # A replicate whose interval does not exist has a NaN, which must count as a miss. In the
        # frame that looks the same as an interval never offered, so the offers are noted here.
        self._offered = {
            (row["estimator"], row["quantity"], method)
            for row in rows
            for method in (*_INTERVALS, "lower")
            if method in row
        }
        columns = ["replicate", "estimator", "quantity", *_NUMBERS, "warned", "failure"]
        self.results = frame.reindex(columns=columns).astype(dict.fromkeys(_NUMBERS, float))

    def estimates(self) -> pd.DataFrame:
        """Bias and spread, over the replicates that have an estimate. The others are ``failed``.

        ``mean_se`` is the mean of the standard errors, which should be close to ``sd``.

        Returns
        -------
        pandas.DataFrame
            A row for each estimator and quantity.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> mean = {"mean": lambda sample: sample.mean()}
        >>> study = pc.run_study(lambda rng: rng.normal(100, 10, 4), mean, 100, 400, seed=1)
        >>> study.estimates()[["bias", "sd"]].round().abs()
                            bias   sd
        estimator quantity
        mean      N          0.0  5.0
        """
        table = {}
        for (estimator, quantity), rows in self._groups("estimate"):
            errors = rows["estimate"] - self.truth[quantity]
            squared_errors = errors**2
            squared_deviations = (errors - errors.mean()) ** 2
            sd = errors.std()
            rmse = math.sqrt(squared_errors.mean())
            # By the delta method, the error of a root is that of its square over twice the root.
            table[estimator, quantity] = {
                "failed": self.replicates - len(rows),
                "median": rows["estimate"].median(),
                "bias": errors.mean(),
                "bias_mcse": errors.sem(),
                "rmse": rmse,
                "rmse_mcse": squared_errors.sem() / (2 * rmse or 1),
                "sd": sd,
                "sd_mcse": squared_deviations.sem() / (2 * sd or 1),
                "mean_se": rows["se"].mean(),
                "mean_se_mcse": rows["se"].sem(),
            }
        return _indexed_frame(table, "estimator", "quantity")

    def coverage(self, level: float = 0.95) -> pd.DataFrame:
        """How often each interval held the truth. A replicate without one is ``failed``: a miss.

        ``lower`` and ``upper`` are the coverage of the one-sided limits at this level. An Interval
        that an estimator returned is listed as "given". It keeps the level that it was made at,
        and ``lower`` and ``upper`` are then the coverage of its two ends.

        Parameters
        ----------
        level : float
            The confidence level, such as 0.95.

        Returns
        -------
        pandas.DataFrame
            A row for each estimator, quantity and kind of interval.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> def generate(rng):
        ...     seen = pc.simulate(pc.CountModel, "y ~ 1", 200, {"Intercept": 0}, seed=rng)
        ...     return pc.CountModel("y ~ 1", seen)
        >>> study = pc.run_study(generate, {"full": pc.CountModel.fit}, 200, 50, seed=1)
        >>> study.coverage()["two_sided"].round(1).tolist()  # profile, log-normal, Wald
        [0.9, 1.0, 1.0]
        """
        _check_level(level, 0.5, "95%, give 0.95")
        two_sided_z = NormalDist().inv_cdf((1 + level) / 2)
        one_sided_z = NormalDist().inv_cdf(level)
        table = {}
        for (estimator, quantity), rows in self._groups("quantity"):
            for method in (*_INTERVALS, "lower"):
                if (estimator, quantity, method) not in self._offered:
                    continue
                if method == "lower":  # The estimator returned the limits themselves.
                    name = "given"
                    low = rows["lower"] <= self.truth[quantity]
                    high = rows["upper"] >= self.truth[quantity]
                    hits = {"two_sided": low & high, "lower": low, "upper": high}
                else:
                    name = method
                    z = rows[method]  # positive where the estimate is above the truth
                    hits = {
                        "two_sided": z.abs() <= two_sided_z,
                        "lower": z <= one_sided_z,
                        "upper": z >= -one_sided_z,
                    }
                table[estimator, quantity, name] = self._shares(rows[method].count(), hits)
        return _indexed_frame(table, "estimator", "quantity", "interval")

    def rejections(self, significance: float = 0.05) -> pd.DataFrame:
        """How often each test rejected: its size if the null is true, and its power if not.

        A replicate without a test is ``failed``, and does not reject.

        Parameters
        ----------
        significance : float

        Returns
        -------
        pandas.DataFrame
            A row for each test.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> test = {"fair": lambda p: pc.TestResult("A fair test", 0.0, p)}
        >>> study = pc.run_study(lambda rng: rng.random(), test, 1, 1000, seed=1)
        >>> study.rejections(0.1)["rejected"].round(1).tolist()
        [0.1]
        """
        _check_level(significance, 0, "5%, give 0.05")
        tested = self.results.dropna(subset="pvalue").groupby("estimator", sort=False)["pvalue"]
        table = {(key,): self._shares(len(p), {"rejected": p <= significance}) for key, p in tested}
        return _indexed_frame(table, "estimator")

    def failures(self) -> pd.DataFrame:
        """Each estimator's error messages, how often each came, and the first replicate with it.

        Returns
        -------
        pandas.DataFrame
            ``count`` and ``first`` for each estimator and message.

        Examples
        --------
        >>> import pandas as pd, pymc_capture as pc
        >>> full = {"full": lambda table: pc.CountModel("y ~ 1", table).fit()}
        >>> study = pc.run_study(lambda rng: pd.DataFrame({"y": [1] * 9}), full, 50, 3)
        >>> study.failures()["count"].tolist()  # No one is ever seen twice.
        [3]
        """
        failed = self.results.dropna(subset="failure").groupby(["estimator", "failure"], sort=False)
        return failed["replicate"].agg(count="size", first="min")

    def __str__(self) -> str:
        tables = {
            "Estimates": self.estimates(),
            "Coverage at 95%": self.coverage(),
            "Rejections at 5%": self.rejections(),
        }
        opening = f"{self.replicates:,} replicates. An mcse is a Monte Carlo standard error."
        blocks: list[Block] = [Paragraphs([opening])]
        blocks += [Table(table, title) for title, table in tables.items() if len(table)]
        counts = self.failures()["count"].sort_values(ascending=False, kind="stable")
        failures = [f"{name} failed in {n:,}: {text}" for (name, text), n in counts[:8].items()]
        if rest := counts[8:].sum():
            failures.append(f"failures() has the other {rest:,}.")
        return as_text(Report([*blocks, Paragraphs(failures or ["Nothing failed."])]))

    def __repr__(self) -> str:
        return f"<StudyResult: {self.replicates:,} replicates>"

    def _groups(self, column: str) -> Iterator[tuple[tuple[str, str], pd.DataFrame]]:
        """The results that have a value in this column, by estimator and quantity."""
        rows = self.results.dropna(subset=column)
        yield from rows.groupby(["estimator", "quantity"], sort=False)

    def _shares(self, answered: int, hits: Mapping[str, pd.Series]) -> dict[str, float]:
        """The share of all replicates with each kind of hit, and its binomial standard error.

        ``answered`` counts the replicates that gave an answer. The others count as misses.
        """
        row: dict[str, float] = {"failed": self.replicates - answered}
        for name, hit in hits.items():
            row[name] = share = hit.sum() / self.replicates
            row[f"{name}_mcse"] = math.sqrt(share * (1 - share) / self.replicates)
        return row


def _check_level(level: float, least: float, example: str) -> None:
    """Refuse a confidence or significance level that is not between ``least`` and 1."""
    if not least < level < 1:
        raise DataError(f"{level} must lie between {least} and 1. For {example}.")


def _indexed_frame(table: Mapping[Any, Mapping[str, float]], *names: str) -> pd.DataFrame:
    """Make a DataFrame from rows keyed by tuples, whose parts become the named index levels."""
    index = pd.DataFrame(list(table), columns=list(names)).set_index(list(names)).index
    return pd.DataFrame(list(table.values()), index)
