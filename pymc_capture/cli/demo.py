"""Three analyses of bundled real data, and the last of them again in PyMC."""

import logging
import sys

import pymc_capture as pc
from pymc_capture.cli.console import show


def demo(quick: bool) -> str:
    """Print each analysis once it is ready, but return the last for the caller to print."""
    lists = ["ABA", "EXH", "HRW", "OSCE"]
    deaths = pc.estimate(pc.load_kosovo(), lists=lists, weights="freq")
    show(_section("Killings in Kosovo, 1999, from four lists", deaths))
    birds = _prinias()
    show(_section("Yellow-bellied prinias at Mai Po, Hong Kong, 1991, from 19 weeks", birds))
    trapped = pc.TrappingModel(pc.load_rattus()).fit()
    rats = _section("Rats in Freetown, Sierra Leone, from 18 periods of trapping", trapped)
    if quick:
        return rats
    show(rats)
    return _section("The rats again, as a PyMC model", _in_pymc())


def _prinias() -> str:
    """A model that passes its checks, beside a rival that the counts cannot rule out."""
    study = "captures ~ length + fat", pc.load_prinia()
    shy = pc.CountModel(*study, family="binomial", occasions=19, inflation="oizt").fit()
    varied = pc.CountModel(*study, family="geometric").fit()
    lower, upper = varied.interval()
    return (
        f"{shy}\n\nThis model takes the many single captures for one-inflation: some birds avoid "
        "the net\nafter one capture. If instead birds differ in how easily they are caught, N is "
        f"about\n{varied.N:,.0f} ({lower:,.0f} to {upper:,.0f}). pc.estimate weighs such "
        "explanations against each other."
    )


def _in_pymc() -> str:
    """Maximize and sample one PyMC model, and set the two answers side by side."""
    print("Compiling and sampling. The first time takes a minute ...", file=sys.stderr, flush=True)
    import pymc as pm

    logging.getLogger("pymc").setLevel(logging.WARNING)
    rats = pc.load_rattus()
    with pm.Model() as model:
        N = pc.Abundance("N", seen=rats["caught"].sum())
        pc.trapping_likelihood("rats", N, pm.LogNormal("alpha", -8, 2), rats)
    posterior = pm.sample(
        2000, model=model, chains=4, cores=1, target_accept=0.9, random_seed=1, progressbar=False
    )
    return (
        "with pm.Model() as model:\n"
        '    N = pc.Abundance("N", seen=rats["caught"].sum())\n'
        '    pc.trapping_likelihood("rats", N, pm.LogNormal("alpha", -8, 2), rats)\n\n'
        "The cross-check sets the estimate and profile interval of pc.fit_mle(model) beside the\n"
        "posterior of pm.sample(model=model).\n\n"
        f"{pc.cross_check(pc.fit_mle(model), posterior)}"
    )


def _section(heading: str, body: object) -> str:
    return f"{heading}\n{'=' * len(heading)}\n\n{body}\n"
