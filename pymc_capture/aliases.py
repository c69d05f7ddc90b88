"""Keep the import paths that a release printed, for names that have since moved.

``from pymc_capture.data.datasets import load_prinia`` gives ``pymc_capture.load_prinia``.
"""

import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_PACKAGE = "pymc_capture"
# Each module that no longer exists, with the public names that it held.
OLD_MODULES = {
    "bayes.abundance": ["Abundance"],
    "bayes.counts": ["count_likelihood"],
    "bayes.intensity": ["intensity_likelihood"],
    "bayes.latent": ["history_likelihood", "list_likelihood"],
    "bayes.mle": ["fit_mle"],
    "bayes.trapping": ["trapping_likelihood"],
    "data.datasets": [
        "load_deer_mice",
        "load_kosovo",
        "load_netherlands",
        "load_prinia",
        "load_rattus",
    ],
    "data.logs": ["to_counts", "to_histories", "to_lists"],
    "data.reading": ["read"],
    "models.counts.rare": ["chao", "zelterman"],
    "models.intensity.fit": ["IntensityFit"],
    "models.intensity.model": ["IntensityModel"],
    "models.latent.fit": ["LatentFit"],
    "models.latent.histories": ["HistoryModel"],
    "models.latent.lists": ["ListModel"],
    "models.totals.recapture": ["RecaptureModel", "petersen"],
    "models.totals.removal": ["RemovalModel"],
    "plots.model": [
        "plot_classes",
        "plot_covariate",
        "plot_depletion",
        "plot_detection",
        "plot_hazard",
        "plot_residuals",
        "plot_rootogram",
    ],
    "plots.selection": ["plot_allowance", "plot_models", "plot_overlaps"],
    "plots.size": ["plot_cross_check", "plot_forest", "plot_profile"],
    "plots.totals": ["plot_recaptures"],
    "selection.each": ["fit_each"],
    "selection.estimate": ["estimate"],
    "selection.result": ["PopulationEstimate"],
    "simulation.planning": ["plan_trapping", "trapping_efficiency", "trapping_standard_error"],
    "simulation.stated": ["simulate"],
    "simulation.trapping": ["simulate_trapping"],
}


class OldModuleFinder(MetaPathFinder, Loader):
    """Make an old module, or a package above it, when it is imported."""

    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        if package != _PACKAGE:
            return None
        is_parent = any(old.startswith(f"{name}.") for old in OLD_MODULES)
        if is_parent or name in OLD_MODULES:
            return ModuleSpec(fullname, self, is_package=is_parent)
        return None

    def exec_module(self, module: ModuleType) -> None:
        for name in OLD_MODULES.get(module.__name__.partition(".")[2], ()):
            setattr(module, name, getattr(sys.modules[_PACKAGE], name))
