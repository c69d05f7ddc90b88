"""Carry out a parsed command."""

import json
import math
from argparse import Namespace
from collections.abc import Callable

import pymc_capture as pc
from pymc_capture.cli.arguments import MODELS
from pymc_capture.cli.demo import demo


def run(options: Namespace, warnings: Callable[[], list[str]]) -> str:
    """The text for stdout. ``warnings`` gives those that have been issued so far."""
    if options.command == "demo":
        return demo()
    model_name, _, _, flags = MODELS[options.command]
    names = [flag.lstrip("-").replace("-", "_") for flag in flags]
    arguments = {name: getattr(options, name) for name in names}
    model = getattr(pc, model_name)(**{k: v for k, v in arguments.items() if v is not None})
    fit = model.fit(options.method, penalized=options.penalized, algorithm=options.algorithm)
    lower, upper = fit.interval(options.level, options.interval)
    if not options.json:
        return fit.report(options.level, options.interval, warnings=False)
    figures = {"N": fit.N, "se": fit.se, "lower": lower, "upper": upper, "n": fit.n}
    figures |= {"loglik": fit.loglik, "aic": fit.aic, "level": options.level}
    result = {**_strict(figures), "params": _strict(fit.params.to_dict()), "warnings": warnings()}
    return json.dumps(result, indent=2, allow_nan=False)


def _strict(numbers: dict[str, float]) -> dict[str, float | None]:
    """JSON has no infinity and no NaN."""
    return {name: value if math.isfinite(value) else None for name, value in numbers.items()}
