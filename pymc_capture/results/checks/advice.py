"""Keep only the advice that can be followed."""

import warnings

from pymc_capture.contract import Specification
from pymc_capture.errors import CaptureWarning, DataError, EstimationError
from pymc_capture.inference.estimate import Estimate, Options
from pymc_capture.remedies import Advice, Hint, Remedy


class Adviser:
    """Drops the remedies that one fit has already, or that its model would refuse.

    A remedy is judged by building the changed model, so no list of rules can fall out of date.
    """

    def __init__(self, model: Specification | None, estimate: Estimate) -> None:
        self._model = model
        self._options = estimate.options
        self._is_usable: dict[str, bool] = {}  # Several checks may offer the same remedy.

    def usable(self, advice: Advice) -> Advice:
        return [item for item in advice if isinstance(item, Hint) or self._can_follow(item)]

    def _can_follow(self, remedy: Remedy) -> bool:
        key = remedy.words(for_command=False)
        if key not in self._is_usable:
            try:
                with warnings.catch_warnings(action="ignore", category=CaptureWarning):
                    self._is_usable[key] = self._changes_something(remedy)
            except (DataError, EstimationError):
                self._is_usable[key] = False
        return self._is_usable[key]

    def _changes_something(self, remedy: Remedy) -> bool:
        """Whether the remedy gives another model or method. It raises whatever those raise."""
        if (model := self._model) is None:
            return False
        if remedy.method:
            is_new = remedy.method != self._options.method and remedy.method in model.methods
            return is_new and bool(model.estimate(Options(remedy.method)))
        if any(model.rebuild.keywords.get(name) != x for name, x in remedy.options.items()):
            revised = model.revised(remedy)
        elif not remedy.term or (revised := model.revised(remedy)).size <= model.size:
            return False
        if self._options.algorithm != "newton":  # EM and scoring refuse some models.
            revised.estimate(self._options)
        return True
