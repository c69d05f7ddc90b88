"""How often the interval of fit_each's total misses, as the number of three-pass sites grows."""

from pathlib import Path

import numpy as np
import pandas as pd

import pymc_capture as pc
from pymc_capture.estimation.each.fitting import total_of

# The range of each site's N, and of its chance of capture in one pass.
SITES = {
    "10 to 60 fish, p 0.5 to 0.7": ((10, 60), (0.5, 0.7)),
    "30 to 300 fish, p 0.4 to 0.7": ((30, 300), (0.4, 0.7)),
    "200 to 600 fish, p 0.3 to 0.5": ((200, 600), (0.3, 0.5)),
}
POOL = 20_000  # Each survey draws its sites from this many fitted ones.


def _fitted(sizes: tuple, chances: tuple, rng: np.random.Generator) -> pd.DataFrame:
    N, p = rng.integers(*sizes, POOL, endpoint=True), rng.uniform(*chances, POOL)[:, None]
    caught = rng.multinomial(N, np.hstack([p * (1 - p) ** np.arange(3), (1 - p) ** 3]))[:, :3]
    passes = pd.DataFrame({"site": np.repeat(range(POOL), 3), "caught": caught.ravel()})
    sites = pc.fit_each(passes, "site", pc.RemovalModel)[:POOL]
    return sites.assign(truth=N, failed="").dropna(subset="N")


def table(replicates: int | None, folder: Path, jobs: int) -> pd.DataFrame:
    rng, rows = np.random.default_rng(1), []
    for name, design in SITES.items():
        pool = _fitted(*design, rng)
        rows.append({"Sites": name})
        for count in (5, 20, 100):
            outcomes = []
            for _ in range(replicates or 1000):
                sites = pool.sample(count, random_state=rng)
                truth, total = sites.pop("truth").sum(), total_of(sites).iloc[0]
                missed = not total["lower"] <= truth <= total["upper"]
                outcomes.append((not missed, np.isinf(total["upper"])))
            covers, unbounded = 100 * np.mean(outcomes, axis=0)
            rows[-1][f"{count} sites"] = f"{covers:.0f} ({unbounded:.0f})"
    return pd.DataFrame(rows)
