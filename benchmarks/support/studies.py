"""Simulated tables with a given number of individuals seen."""

import numpy as np
import pandas as pd

WIDE = "captures ~ a + b + c + d"


def counts_table(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.normal(size=(2 * rows, 4)), columns=list("abcd"))
    table["captures"] = rng.poisson(np.exp(0.1 + table.to_numpy() @ [0.3, -0.2, 0.1, 0.0]))
    return table[table["captures"] > 0].head(rows).reset_index(drop=True)


def with_gaps(table: pd.DataFrame) -> pd.DataFrame:
    logits = 0.3 + 0.5 * table["a"] + 0.5 * table["captures"]
    return table.assign(
        d=table["d"].mask(np.random.default_rng(2).logistic(size=len(table)) > logits)
    )


def events_table(table: pd.DataFrame) -> pd.DataFrame:
    events = table.loc[table.index.repeat(table["captures"])].rename_axis("id").reset_index()
    return events.assign(time=30 * np.random.default_rng(3).beta(1.3, 1, len(events)))


def histories_table(rows: int) -> pd.DataFrame:
    """Five occasions or lists, y0 to y4, and a continuous covariate."""
    rng = np.random.default_rng(4)
    a = rng.normal(size=2 * rows)
    captures = rng.logistic(size=(2 * rows, 5)) < (0.4 * a - 1)[:, None]
    table = pd.DataFrame(captures.astype(int)).add_prefix("y").assign(a=a)
    return table[captures.any(axis=1)].head(rows).reset_index(drop=True)
