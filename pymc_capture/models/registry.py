"""Every model, with how to make up its table where ``pc.simulate`` has only a population."""

from collections.abc import Callable

from pymc_capture.models.base import Model
from pymc_capture.models.counts import model as counts
from pymc_capture.models.intensity import model as intensity
from pymc_capture.models.latent import histories, lists
from pymc_capture.models.totals.recapture import RecaptureModel
from pymc_capture.models.totals.removal import RemovalModel
from pymc_capture.models.trapping.model import TrappingModel

MODELS: dict[type[Model], Callable | None] = {
    counts.CountModel: counts.placeholder,
    intensity.IntensityModel: intensity.placeholder,
    histories.HistoryModel: histories.placeholder,
    lists.ListModel: lists.placeholder,
    TrappingModel: None,
    RemovalModel: None,
    RecaptureModel: None,
}
