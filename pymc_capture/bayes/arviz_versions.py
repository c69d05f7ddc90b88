"""All that differs between ArviZ 0.23, with its InferenceData, and ArviZ 1, with its DataTree."""

from typing import Any

import arviz as az
import numpy as np
import xarray as xr

from pymc_capture.errors import DataError


def group(idata: Any, name: str) -> xr.Dataset:
    """One group of a sampler's result, such as "posterior", as a Dataset."""
    try:
        node = idata[name]
    except (KeyError, TypeError, IndexError):
        raise DataError(f"This has no {name} group. Give the result of model.sample().") from None
    return node if isinstance(node, xr.Dataset) else node.to_dataset()


def set_group(idata: Any, name: str, dataset: xr.Dataset) -> None:
    """Add a group to a sampler's result, or replace the group of that name."""
    if isinstance(idata, xr.DataTree):
        idata[name] = xr.DataTree(dataset)
    elif name in idata.groups():
        setattr(idata, name, dataset)
    else:
        idata.add_groups({name: dataset})


def group_names(idata: Any) -> list[str]:
    return list(idata.children if isinstance(idata, xr.DataTree) else idata.groups())


def rhat_and_ess(draws: np.ndarray) -> tuple[float, float]:
    """R-hat and the bulk effective sample size of one scalar's draws, shaped (chains, draws)."""
    if len(draws) == 1:  # R-hat needs two chains, so a single one is split in half.
        draws = draws[0, : draws.size // 2 * 2].reshape(2, -1)
    with np.errstate(all="ignore"):
        return float(az.rhat(draws)), float(az.ess(draws))


def divergences(idata: Any) -> int:
    """The number of divergent transitions, or 0 if the sampler records none."""
    stats = group(idata, "sample_stats") if "sample_stats" in group_names(idata) else {}
    return int(stats["diverging"].sum()) if "diverging" in stats else 0
