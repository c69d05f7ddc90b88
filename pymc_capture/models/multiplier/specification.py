"""The specification of a count and a survey: how it is fitted, described and resampled."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy

from custom_ops.kernels import Array
from pymc_capture import contract
from pymc_capture.errors import DataError, EstimationError
from pymc_capture.inference.estimate import Covariance, Estimate, Options, estimate_at
from pymc_capture.inference.profile import Profile
from pymc_capture.inference.quantities import abundance, bounds_with_abundance
from pymc_capture.inference.surface import Maximum, Surface
from pymc_capture.models.multiplier.checks import dependence
from pymc_capture.models.multiplier.data import Sample
from pymc_capture.models.multiplier.likelihood import MultiplierLikelihood
from pymc_capture.tables.table import Table

_CERTAIN = 30.0  # the logit that stands for a share of 1
_ASSUMPTIONS = (
    "Being counted has no bearing on being in the survey, beyond what its weights allow for. If "
    "those counted are the easier to recruit, N is too low.",
    "Everyone counted belongs to the population that the survey stands for, and is counted once. "
    "Otherwise N is too high.",
    "Each respondent is rightly known to be among those counted, or not.",
)


@dataclass(kw_only=True, eq=False)
class MultiplierSpecification(contract.Specification):
    """N = M / p, where M is a known count and p the survey's share of those counted."""

    table: Table
    sample: Sample
    likelihood: MultiplierLikelihood
    marked: str
    weights: str | None
    cluster: str | None

    @property
    def source_table(self) -> Table:
        return self.table

    @np.errstate(all="ignore")
    def estimate(self, options: Options) -> Estimate:
        if options.penalized:
            raise DataError("The multiplier method has no penalty. Leave out penalized.")
        share = self.sample.share
        if share == 0:
            raise EstimationError(
                "No respondent is among those counted, so N has no finite estimate. Count more, "
                "or enlarge the survey."
            )
        size = abundance(self.seen, 1 + self.size)
        logit = min(scipy.special.logit(share), _CERTAIN)
        best = np.r_[size.link.forward(self.likelihood.count / share), [logit] * self.size]
        surface = Surface(self.likelihood, *bounds_with_abundance(self.seen, self.size), [best])
        if options.N is None:
            maximum = Maximum(surface, self.likelihood(best), is_peak=share < 1)
        else:
            start = np.r_[best[0], best[1:].clip(max=5)]
            maximum = Maximum.of(surface.holding(0, size.held(options.N)), [start])
        covariance = self._covariance if options.N is None and share < 1 else None
        quantities, profile = [size, *self.parameters], Profile(maximum, size)
        estimate = estimate_at(maximum, quantities, options, "Count more.", profile, covariance)
        return replace(estimate, df=self.sample.df, title="survey pseudo-likelihood")

    def _covariance(self) -> Covariance:
        """The covariance by linearization. The likelihood's own is widened for its interval."""
        share, count = self.sample.share, self.likelihood.count
        stretch = count / share / (1 + count / share - self.seen)  # from log N to its link scale
        slopes = np.array([[-stretch / share, stretch], [1 / (share * (1 - share)), 0]])
        variances = np.diag([self.sample.variance, self.likelihood.spread**2])
        return Covariance(variances).mapped(slopes[: 1 + self.size])

    def unseen_share(self, estimate: Estimate) -> tuple[float, float]:
        """The share of the population that is not among those counted."""
        return 1 - self.likelihood.share(estimate.N, estimate.theta), self.sample.variance

    def describe(self, estimate: Estimate) -> contract.Description:
        sample, likelihood = self.sample, self.likelihood
        error = likelihood.spread * likelihood.count
        count = f"{likelihood.count:,.10g}" + (f" (standard error {error:,.6g})" if error else "")
        clusters = f" in {sample.cluster.max() + 1:,} clusters" if self.cluster else ""
        weighted = "weighted " if self.weights else ""
        details = [
            f"The count is {count}. Of {len(sample.marked):,} respondents{clusters}, "
            f"{sample.marked.sum():,.0f} are among those counted: a {weighted}share of "
            f"{sample.share:.4g}, with a standard error of {math.sqrt(sample.variance):.2g}.",
            f"The survey is as good as a simple random sample of {sample.effective_size:,.0f}.",
        ]
        legend = ["share is the share of the population that is among those counted."]
        title = f"a known count over its {weighted}share in a survey"
        return contract.Description(title, details, legend, assumptions=_ASSUMPTIONS)

    def checks(self, estimate: Estimate) -> contract.Checks:
        return {"dependence": dependence}

    def has_same_data(self, other: Self) -> bool:
        return self.likelihood == other.likelihood

    def _tables(self, count: float, sample: Sample, rng: np.random.Generator) -> contract.Tables:
        """Lay out a survey as the model takes it, after a count drawn about the true one."""
        count *= math.exp(self.likelihood.spread * rng.normal())
        columns = {self.marked: sample.marked.astype(int)}
        columns |= {self.weights: sample.weights} if self.weights else {}
        columns |= {self.cluster: sample.cluster} if self.cluster else {}
        return count, pd.DataFrame(columns)

    def simulate(self, N: int, theta: Array, rng: np.random.Generator) -> contract.Tables:
        """Draw a simple random sample that is as precise as the survey."""
        share, size = self.likelihood.share(N, theta), max(round(self.sample.effective_size), 2)
        sample = Sample((rng.random(size) < share).astype(float), np.ones(size), np.arange(size))
        return self._tables(N * share if self.size else self.likelihood.count, sample, rng)

    def sampler(self, estimate: Estimate, kind: str) -> contract.Sampler:
        if kind == "parametric":
            return partial(self.simulate, round(estimate.N), estimate.theta)
        # One cluster fewer keeps the variance right where they are few (Rao and Wu, 1988).
        return partial(self._resample, self.sample.cluster.max() + (kind == "nonparametric"))

    def _resample(self, clusters: int, rng: np.random.Generator) -> contract.Tables:
        old = self.sample
        drawn = pd.DataFrame({"old": rng.integers(old.cluster.max() + 1, size=clusters)})
        respondents = pd.DataFrame({"old": old.cluster}).reset_index(names="row")
        pairs = drawn.reset_index(names="new").merge(respondents)
        rows = pairs["row"].to_numpy()
        sample = Sample(old.marked[rows], old.weights[rows], pairs["new"].to_numpy())
        return self._tables(self.likelihood.count, sample, rng)

    def bootstrap_caveats(self, estimate: Estimate, kind: str, se: float) -> list[str]:
        return []

    def prior_centre(self) -> Array:
        return np.zeros(self.size)

    def graph(self, N: Any, theta: Any) -> Any:
        from pymc_capture.models.multiplier.pymc import multiplier_graph

        return multiplier_graph(self.likelihood, N, theta)

    def observations(self) -> contract.Observations:
        """The effective number of respondents who were counted, and the count itself."""
        likelihood = self.likelihood

        def replicate(N: float, theta: Array, rng: np.random.Generator) -> Array:
            share = likelihood.share(N, theta)
            marked = rng.binomial(round(self.sample.effective_size), share)
            return np.rint([marked, N * share * math.exp(likelihood.spread * rng.normal())])

        values = np.rint([likelihood.marked, likelihood.count])
        labels = ["survey", "count"]
        return contract.Observations("source", labels, values, likelihood.by_source, replicate)
