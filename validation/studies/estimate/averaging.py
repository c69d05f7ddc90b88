"""The coverage of pc.estimate's interval on lists whose true model is a candidate."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

import pymc_capture as pc
from custom_ops.kernels.lists import all_patterns
from pymc_capture.simulation.replicates import Row, replicate

Draw = Callable[[int, np.random.Generator], pd.DataFrame]


def draw_lists(
    names: str, terms: dict[str, float], darroch: float, N: int, rng: np.random.Generator
) -> pd.DataFrame:
    """The main effects fall from list to list, and as the lists grow in number."""
    cells = pd.DataFrame(all_patterns(len(names)), columns=list(names))
    heights = cells @ (np.linspace(0.4, -0.4, len(names)) - math.log(len(names)) - darroch)
    heights += darroch * cells.sum(axis=1) ** 2 / 2
    for term, value in terms.items():
        heights += value * cells[term.split(":")].prod(axis=1)
    return cells.assign(freq=rng.multinomial(N, softmax(heights)))[1:]


@dataclass(frozen=True)
class Design:
    """``formula`` and ``arguments`` are those of the true model."""

    name: str
    N: int
    replicates: int
    draw: Draw
    layout: dict[str, Any]
    formula: str
    arguments: dict[str, Any] = field(default_factory=dict)

    def __call__(self, rng: np.random.Generator) -> list[Row]:
        data = self.draw(self.N, rng)
        true = pc.ListModel(self.formula, data, weights="freq", **self.layout, **self.arguments)
        rows = []
        for estimator in (partial(pc.estimate, data, weights="freq", **self.layout), true.fit):
            try:
                rows.append(estimator().interval()._asdict())
            except pc.EstimationError:
                rows.append({"lower": math.nan, "upper": math.nan})
        return rows


def _lists(
    names: str, terms: dict[str, float], darroch: float, replicates: int, N: int = 1000
) -> Design:
    effects = [f"{term} {value:g}" for term, value in terms.items()]
    if darroch:
        effects.append(f"Darroch {darroch:g}")
    return Design(
        f"{len(names)} lists: {', '.join(effects) or 'independent'}",
        N,
        replicates,
        partial(draw_lists, names, terms, darroch),
        {"lists": list(names)},
        f"~ {' + '.join([*names, *terms])}",
        {"heterogeneity": "darroch"} if darroch else {},
    )


THREE_WAY = {"a:b": 0.5, "a:c": 0.5, "b:c": 0.5, "a:b:c": -0.7}
DESIGNS = [
    _lists("abc", {}, 0, 2000),
    _lists("abc", {"a:b": 0.8}, 0, 2000),
    _lists("abc", {"a:b": 0.5, "a:c": 0.5}, 0, 2000),
    _lists("abc", {}, 0.4, 2000),
    _lists("abc", {}, 0.8, 2000, N=300),
    _lists("abcd", {"a:b": 0.8, "c:d": -0.5}, 0, 2000),
    _lists("abcd", THREE_WAY, 0, 2000),
    _lists("abcd", {"a:b": 0.8}, 0.4, 2000),
    _lists("abcde", {"a:b": 0.8, "c:d": -0.5}, 0, 500),
    _lists("abcde", THREE_WAY, 0, 500),
    _lists("abcde", {"a:b": 0.8}, 0.3, 500),
    _lists("abcdef", {"a:b": 0.8, "c:d": -0.5, "a:e": 0.5}, 0, 300),
    _lists("abcdef", THREE_WAY, 0, 300),
    _lists("abcdef", {"a:b": 0.8}, 0.3, 300),
]


def limits(design: Design, replicates: int, **running: Any) -> np.ndarray:
    """As (replicates, ours or the true model's, lower or upper)."""
    seed = zlib.crc32(design.name.encode())
    rows = pd.DataFrame(replicate(design, replicates, {}, seed=seed, **running))
    return rows[["lower", "upper"]].to_numpy(float).reshape(replicates, 2, 2)


def table(replicates: int | None, folder: Path, jobs: int) -> pd.DataFrame:
    rows = []
    for place, design in enumerate(DESIGNS):
        count, path = replicates or design.replicates, folder / f"averaging-{place}.sqlite"
        lower, upper = np.moveaxis(limits(design, count, n_jobs=jobs, checkpoint=path), -1, 0)
        # A replicate without an estimate counts as a miss.
        covers = ((lower <= design.N) & (upper >= design.N)).mean(axis=0)
        widths = np.nanmedian(upper - lower, axis=0)
        pairs = "{:.1%} ({:.1%})".format(*covers), "{:,.0f} ({:,.0f})".format(*widths)
        rows.append((design.name, design.N, count, *pairs, f"{np.isinf(upper[:, 0]).mean():.0%}"))
    columns = ["true model", "N", "replicates", "coverage", "median width", "unbounded"]
    return pd.DataFrame(rows, columns=columns)
