"""A simulated study of every registered family, wrapper and model, for the conformance suite."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
import pytest
from lindley import LINDLEY
from scipy import special

import pymc_capture as pc
from custom_ops.kernels.counts import CountLaw
from custom_ops.kernels.families import FAMILIES
from custom_ops.kernels.wrappers.inflation import INFLATIONS
from pymc_capture.simulation.bootstrap import KINDS

EVERY_FAMILY = FAMILIES | {"lindley": LINDLEY}
LAWS = [
    CountLaw(name, inflation, 6.0 if family.needs_occasions else 0.0)
    for name, family in EVERY_FAMILY.items()
    for inflation in (None, *INFLATIONS)
]
N = 900
PEOPLE = pd.DataFrame({"x": np.resize([-1.0, 0.0, 1.5], N), "group": np.resize(["p", "q"], N)})
LISTS = list("abcde")
# The models of totals simulate from a table of their own, whose catches do not matter.
_PASSES = (pd.DataFrame({"caught": [1] * 4, "effort": [2.0, 1.0, 1.5, 3.0]}),)
_TOTALS = (pd.DataFrame({"caught": [1] * 3, "recaptured": 0}),)
_SITES = pd.DataFrame({"site": range(90), "x": PEOPLE["x"][:90], "area": np.resize([0.5, 2], 90)})
# The intercept at which those sites are expected to hold N, where x has a coefficient of 0.3.
_DENSITY = np.log(N / (_SITES["area"] @ np.exp(0.3 * _SITES["x"])))
_X, _Y = 20.0 * np.indices((5, 5)).reshape(2, -1)
_TRAPS = pd.DataFrame({"detector": range(25), "x": _X, "y": _Y, "effort": np.resize([1, 2.0], 25)})
# The detectors' coordinates take the name x, so there the animals' covariate is the group.
_GRID = {"detectors": _TRAPS, "occasions": 5, "buffer": 40, "spacing": 10}
_RANGE = {"capture[Intercept]": -1.8, "scale[Intercept]": 2.6}
_SURVEY = pd.DataFrame({"got_object": np.resize([1, 0, 0, 1, 1], 400)})


@dataclass(frozen=True)
class Case:
    """A model, the true parameters of its data, and its arguments.

    ``late`` arguments are left out of the simulation. The route through PyMC takes seconds, so
    a ``slow`` case takes it in ``make test-compiled`` and not in ``make test``.
    """

    model: type
    formula: str | None
    params: dict
    arguments: dict = field(default_factory=dict)
    late: dict = field(default_factory=dict)
    slow: bool = False
    seed: int = 1
    plan: tuple = ()  # the tables from which a model without rows simulates

    @property
    def has_rows(self):
        return not self.plan and self.model is not pc.TrappingModel

    @property
    def formula_argument(self):
        """What takes the formula, unless it comes first."""
        return self.model._formula_argument

    def tables(self):
        if self.plan:
            drawn = self.model(*self.plan, **self.arguments).simulate(N, self.params, seed=1)
            return drawn if isinstance(drawn, tuple) else (drawn,)
        if self.model is pc.TrappingModel:
            plan, design = pd.DataFrame({"traps": [250] * 7}), self.arguments["design"]
            options = {"design": design, "times": "times" in self.formula, "seed": 1}
            return pc.simulate_trapping(N, periods=plan, **self.params, **options)
        options = {"seed": self.seed, **self.arguments}
        table = pc.simulate(self.model, self.formula, PEOPLE, self.params, **options)
        if self.late.get("missing") == "one-step":  # Whether x can be lost depends on the record.
            at_risk = table.get("y", table.get("a")) == 1
            table["x"] = table["x"].mask(
                at_risk & (np.random.default_rng(2).random(len(table)) < 0.5)
            )
        elif "unsurveyed" in self.late:
            table = _interrupted(table)
        elif "missing" in self.late:
            lost = np.random.default_rng(2).random(len(table)) > _known_chance(table)
            table["x"] = table["x"].mask(lost)
        return (table,)

    def build(self, term="", **changes):
        formula, options = (
            " + ".join(filter(None, [self.formula, term])),
            self.arguments | self.late,
        )
        if self.formula_argument:
            return self.model(
                *self.tables(), **{self.formula_argument: formula} | options | changes
            )
        return self.model(*[formula] * self.has_rows, *self.tables(), **options | changes)


def _known_chance(rows):
    return special.expit(0.5 * rows["y"])


def _interrupted(table):
    """One group had no survey on the third occasion, and a tenth of captures end in a loss."""
    caught = np.array(table[LISTS], float)
    caught[table["group"] == "q", 2] = np.nan
    fatal = (np.random.default_rng(2).random(caught.shape) < 0.1) & (caught == 1)
    table[LISTS] = caught * (fatal.cumsum(axis=1) == fatal)
    return table.assign(died=fatal.any(axis=1) * 1)[table[LISTS].sum(axis=1) > 0]


def _counts(law, gaps):
    family = EVERY_FAMILY[law.family_name]
    params = {"Intercept": family.link(2.5, law.occasions), "x": 0.3}
    params |= {name: 3.0 for name, _ in family.shapes} | ({"w": 0.75} if law.inflation else {})
    arguments = {"family": law.family_name, "inflation": law.inflation}
    arguments |= {"occasions": int(law.occasions)} if law.occasions else {}
    # Each family and each wrapper meets fit_mle, but not every pair of them.
    slow = (gaps and law.inflation) if law.family_name == "lindley" else (gaps or law.inflation)
    late = {"missing": "~ y"} if gaps else {}
    # Seed 1 gives the Poisson hurdle a slope 3.3 standard errors out, before any value is lost.
    seed = 2 if (law.family_name, law.inflation) == ("poisson", "hurdle") else 1
    return Case(pc.CountModel, "y ~ x", params, arguments, late, bool(slow), seed)


def _recent(past):
    return sum(past[-2:])


_LEVELS = dict(zip(LISTS, [-1.2, -0.8, -1.0, -0.5, -1.4], strict=True))
_TWO = {"classes": 2, "class_formula": "~ x"}
_NORMAL = {"heterogeneity": "normal"}
_ONE_STEP = {"missing": "one-step"}
_STEPS = pd.DataFrame({"time": [0, 2, 3, 7], "effort": [1, 0, 2, 0.5], "rain": [0, 0, 1, 0]})
_SPREAD = {"Intercept": 0.6, "x": 0.3, "sigma": 0.6}
_WEIGHTS = {"class2[Intercept]": -0.4, "class2[x]": 0.5}
_AT_SITES = {"abundance": "~ x", "area": "area"}
_OF_SITES = {"abundance[Intercept]": _DENSITY, "abundance[x]": 0.3, "capture[Intercept]": -0.3}
CASES = {
    "-".join(filter(None, [law.family_name, law.inflation, gaps])): _counts(law, gaps)
    for law in LAWS
    for gaps in ("", "missing")
} | {
    "inflation-formula": Case(
        pc.CountModel,
        "y ~ group",
        {"Intercept": 0.7, "group[T.q]": 0.3, "w[Intercept]": 1.0, "w[x]": -0.7},
        {"inflation": "oizt", "inflation_formula": "~ x", "offset": "x / 5"},
        slow=True,
    ),
    "known-chance": Case(
        pc.CountModel,
        "y ~ x",
        {"Intercept": 0.9, "x": 0.3},
        late={"missing": _known_chance},
        slow=True,
    ),
    "kernel-chance": Case(
        pc.CountModel,
        "y ~ x",
        {"Intercept": 0.9, "x": 0.3},
        late={"missing": "~ y", "completeness": "kernel"},
        slow=True,
    ),
    "cox": Case(
        pc.IntensityModel, "~ x", {"Intercept": -2, "x": 0.3}, {"duration": 10}, {"baseline": "cox"}
    ),
    "parametric": Case(
        pc.IntensityModel,
        "~ x * time",
        {"Intercept": -2.4, "x": 0.5, "time": 0.08, "x:time": -0.04},
        {"duration": 10, "baseline": "parametric"},
    ),
    "histories": Case(
        pc.HistoryModel,
        "~ x + marked + last",
        {"Intercept": -0.8, "x": 0.3, "marked": 0.5, "last": -0.4},
        {"histories": LISTS},
    ),
    "histories-classes": Case(
        pc.HistoryModel,
        "~ latent",
        {"Intercept": -1.2, "latent[T.2]": 2.2, **_WEIGHTS},
        {"histories": [*LISTS, "f"], **_TWO},
    ),
    "histories-shares": Case(
        pc.HistoryModel,
        "~ x",
        {"Intercept": -0.8, "x": 0.3},
        {"histories": LISTS},
        {"covariate_formula": "~ x"},
    ),
    "histories-interrupted": Case(
        pc.HistoryModel,
        "~ group + marked",
        {"Intercept": -0.8, "group[T.q]": 0.3, "marked": 0.5},
        {"histories": LISTS},
        {"unsurveyed": True, "losses": "died"},
        slow=True,
    ),
    "lists": Case(
        pc.ListModel,
        "~ a * b + c * x + d + e",
        _LEVELS | {"a:b": 0.7, "c:x": 0.4},
        {"lists": LISTS},
    ),
    "lists-classes": Case(
        pc.ListModel,
        "~ a + b + c + d + e + I(latent == 2):I(a + b + c + d + e)",
        _LEVELS | {"I(latent == 2):I(a + b + c + d + e)": 2.2, **_WEIGHTS},
        {"lists": LISTS, **_TWO},
        slow=True,
    ),
    "normal": Case(pc.CountModel, "y ~ x", _SPREAD, _NORMAL),
    "normal-oizt-missing": Case(
        pc.CountModel,
        "y ~ x",
        _SPREAD | {"Intercept": -0.5, "w": 0.8},
        {"family": "binomial", "occasions": 12, "inflation": "oizt", **_NORMAL},
        {"missing": "~ y"},
        slow=True,
    ),
    "counts-classes": Case(
        pc.CountModel,
        "y ~ x + latent",
        {"Intercept": 0, "x": 0.2, "latent[T.2]": 1.6, **_WEIGHTS},
        _TWO,
    ),
    "normal-cox": Case(
        pc.IntensityModel,
        "~ x",
        _SPREAD,
        {"duration": 1, **_NORMAL},
        {"baseline": "cox"},
        slow=True,
    ),
    "normal-parametric": Case(
        pc.IntensityModel,
        "~ x + time",
        _SPREAD | {"time": 0.4},
        {"duration": 1, "baseline": "parametric", **_NORMAL},
        slow=True,
    ),
    "normal-histories": Case(
        pc.HistoryModel,
        "~ x + marked",
        _SPREAD | {"Intercept": -0.8, "marked": 0.4},
        {"histories": [*LISTS, "f", "g"], **_NORMAL},
    ),
    "normal-lists": Case(
        pc.ListModel,
        "~ a * b + c * x + d + e",
        _LEVELS | {"a:b": 0.5, "c:x": 0.4, "sigma": 0.8},
        {"lists": LISTS, **_NORMAL},
        slow=True,
    ),
    "darroch": Case(
        pc.ListModel,
        "~ a + b + c * x + d + e",
        _LEVELS | {"c:x": 0.4, "darroch": 0.25},
        {"lists": LISTS, "heterogeneity": "darroch"},
        slow=True,
    ),
    "chao": Case(
        pc.ListModel,
        "~ a + b + c * x",
        {"a": -0.8, "b": -0.5, "c": -1, "c:x": 0.4, "chao3": 1.2},
        {"lists": LISTS[:3], "heterogeneity": "chao"},
        slow=True,
    ),
    "response": Case(
        pc.IntensityModel,
        "~ x + marked * rain",
        {"Intercept": -1.9, "x": 0.3, "marked": -0.5, "rain": -0.3, "marked:rain": 0.3},
        {"duration": 10, "baseline": "parametric", "time_data": _STEPS, "offset": "log(effort)"},
        slow=True,
    ),
    "normal-response": Case(
        pc.IntensityModel,
        "~ x + marked",
        _SPREAD | {"marked": 0.4},
        {"duration": 1, "baseline": "parametric", **_NORMAL},
        slow=True,
    ),
    "history-terms": Case(
        pc.HistoryModel,
        "~ x + recent",
        {"Intercept": -0.8, "x": 0.3, "recent": 0.4},
        {"histories": LISTS, "history_terms": {"recent": _recent}},
        slow=True,
    ),
    "one-step-oizt": Case(
        pc.CountModel,
        "y ~ x",
        {"Intercept": 0.9, "x": 0.3, "w": 0.75},
        {"inflation": "oizt"},
        _ONE_STEP,
        slow=True,
    ),
    "one-step-lists": Case(
        pc.ListModel, "~ a + b + c * x + d + e", _LEVELS | {"c:x": 0.4}, {"lists": LISTS}, _ONE_STEP
    ),
    "one-step-normal-histories": Case(
        pc.HistoryModel,
        "~ x",
        _SPREAD | {"Intercept": -0.8},
        {"histories": LISTS, **_NORMAL},
        _ONE_STEP,
        slow=True,
    ),
    "passes": Case(pc.RemovalModel, None, {"p": 0.4}, slow=True, plan=_PASSES),
    "passes-effort": Case(
        pc.RemovalModel, None, {"catchability": 0.25}, {"effort": "effort"}, plan=_PASSES
    ),
    "totals": Case(
        pc.RecaptureModel, None, {"p[1]": 0.3, "p[2]": 0.2, "p[3]": 0.4}, slow=True, plan=_TOTALS
    ),
    "sites": Case(
        pc.SiteModel,
        None,
        _OF_SITES | {"capture[x]": -0.2},
        _AT_SITES | {"passes": LISTS[:3], "capture": "~ x", "effort": "area"},
        plan=(_SITES.assign(a=1, b=1, c=np.resize([1, 1, 1, 1, np.nan], 90)),),
    ),
    "sites-histories": Case(
        pc.SiteModel,
        None,
        _OF_SITES | {"capture[marked]": 0.5, "alpha": 8},
        _AT_SITES | {"histories": LISTS[:4], "capture": "~ marked", "mixture": "negative-binomial"},
        slow=True,
        plan=(_SITES, pd.DataFrame({"site": [0], **dict.fromkeys(LISTS[:4], 1)})),
    ),
    "spatial": Case(pc.SpatialModel, "~ group", _RANGE | {"capture[group[T.q]]": 0.4}, _GRID),
    "spatial-sessions": Case(
        pc.SpatialModel,
        "~ marked",
        _RANGE | {"capture[marked]": 0.5, "density[session[T.2]]": 0.3, "density[x]": 0.005},
        _GRID
        | {"detectors": pd.concat([_TRAPS.assign(session=1), _TRAPS[:20].assign(session=2)])}
        | {"detector": "proximity", "distribution": "binomial", "density": "~ session + x"},
        slow=True,
    ),
    "spatial-classes": Case(
        pc.SpatialModel,
        "~ latent",
        _RANGE
        | {"capture[Intercept]": -2.4, "capture[latent[T.2]]": 1.8, "class2[Intercept]": -0.4},
        _GRID | {"detector": "count", "detection": "hazard-halfnormal", "classes": 2},
        slow=True,
    ),
    "multiplier": Case(
        pc.MultiplierModel, None, {"share": 0.6}, {"count_se": 15}, slow=True, plan=(540, _SURVEY)
    ),
    "removal-counts": Case(pc.TrappingModel, "counts", {"alpha": 1.2e-3}, {"design": "removal"}),
    "removal-times": Case(pc.TrappingModel, "times", {"alpha": 1.2e-3}, {"design": "removal"}),
    "recapture": Case(
        pc.TrappingModel,
        "times",
        {"alpha": 1.5e-3, "beta": 0.7e-3},
        {"design": "recapture", "behavioral_response": True},
    ),
}


@cache
def fitted(name, method="full"):
    return CASES[name].build().fit(method)


def pinned_values(name):
    """N and the first replicate of each kind of bootstrap, as in ``conformance/released.csv``."""
    fit = fitted(name)
    return [fit.N, *(fit.bootstrap(1, kind, seed=1).estimates["N"][0] for kind in KINDS)]


def pymc_cases():
    """Every case, as parameters of a test of the route through PyMC."""
    slow = [pytest.mark.compiled]
    return [pytest.param(name, marks=slow if case.slow else []) for name, case in CASES.items()]
