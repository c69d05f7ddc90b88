"""A cell is one simulated design. Several of a paper's figures, or tables, may read from it."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from pymc_capture.simulation.performance import StudyResult
from pymc_capture.simulation.replicates import stream
from pymc_capture.simulation.runner import Estimators, Generate, run_study


@dataclass(frozen=True)
class Cell:
    name: str
    generate: Generate = field(compare=False)
    estimators: Estimators = field(compare=False)
    truth: Mapping[str, float] = field(compare=False)
    replicates: int = 2000

    @property
    def seed(self) -> int:
        return zlib.crc32(self.name.encode())

    def data(self, replicate: int) -> Any:
        return self.generate(stream(self.seed, replicate))

    def run(self, replicates: int, folder: Path | None = None, **options: Any) -> StudyResult:
        path = folder / f"{self.name}.sqlite" if folder else None
        study = self.generate, self.estimators, self.truth, replicates
        return run_study(*study, seed=self.seed, checkpoint=path, **options)


@dataclass
class Shared:
    """A model that is fitted at most once by each method, however many statistics need it."""

    model: Any
    seed: int = 0  # of any bootstrap

    @cached_property
    def full(self) -> Any:
        return self.model.fit()

    @cached_property
    def conditional(self) -> Any:
        return self.model.fit("conditional")

    def calibrated(self, N: float) -> Any:
        """An interval that holds N just when the calibrated one does.

        That is never narrower than the profile interval, so only a miss needs the bootstrap.
        """
        plain = self.full.interval()
        if plain.lower <= N <= plain.upper:
            return plain
        return self.full.bootstrap(99, seed=self.seed, progress=False).interval(method="calibrated")

    def fitted_by(self, estimator: str) -> tuple[Any, str]:
        """The model and the method behind an estimator."""
        return self.model, "conditional" if estimator in ("conditional", "Sc") else "full"
