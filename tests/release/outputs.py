"""Print what users get from every conformance case, as JSON. It uses public names alone.

``compare.py`` runs this file on two versions of the package.
"""

import contextlib
import hashlib
import io
import json
import os
import re
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from cases import CASES, LINDLEY

import pymc_capture as pc
from custom_ops.kernels.families import FAMILIES
from pymc_capture.cli import main

BOOTSTRAPS = ("parametric", "semiparametric", "nonparametric")
FIT_METHODS = [
    "__str__",
    "_repr_html_",
    "to_dict",
    "summary",
    "covariance",
    "interval",
    "checks",
    "residuals",
    "profile",
    "goodness_of_fit",
    "fitted_frequencies",
    "influence",
    "detection_probability",
    "covariate_distribution",
    "class_sizes",
    "class_probabilities",
    "capture_probabilities",
    "stratum_sizes",
    "cumulative_hazard",
    "one_inflation_test",
]
KOSOVO = {"lists": ["ABA", "EXH", "HRW", "OSCE"], "weights": "freq"}
NIGHTS = [f"y{j}" for j in range(1, 7)]
COMMANDS = [
    "counts birds.csv captures~length+fat --by fat",
    "counts birds.csv captures~length --each fat",
    f"histories mice.csv ~marked --histories {' '.join(NIGHTS)}",
    "lists kosovo.csv ~ABA*EXH+HRW+OSCE --lists ABA EXH HRW OSCE --weights freq",
    "intensity times.csv ~1 --duration 42",
    "trapping rats.csv",
    "removal rats.csv",
    "petersen 300 80 20 --method chapman",
    "estimate birds.csv --counts captures",
    "estimate kosovo.csv --lists ABA EXH HRW OSCE --weights freq --holdout",
]


def as_text(value):
    """With every digit."""
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_csv()
    if type(value) is tuple:
        return "\n".join(map(as_text, value))
    return value if isinstance(value, str) else repr(value)


def recorded(call):
    """The result of a call or its refusal, followed by its warnings."""
    with warnings.catch_warnings(record=True, action="always") as issued:
        try:
            text = as_text(call())
        except (pc.DataError, pc.EstimationError) as error:
            text = repr(error)
    return "\n".join([text, *(str(w.message) for w in issued if w.category is pc.CaptureWarning)])


def pymc_density(model):
    from backends import without_compiling

    with without_compiling():
        built = model.to_pymc()
        return float(built.compile_logp()(built.initial_point(0)))


def calls_of_case(case):
    model = case.build()
    for method in ("full", "conditional")[: 1 + hasattr(model.fit(), "influence")]:
        fit = model.fit(method)
        for name in filter(partial(hasattr, fit), FIT_METHODS):
            yield f"{method} {name}", getattr(fit, name)
        yield f"{method} simulate", partial(fit.simulate, seed=1)
        if hasattr(fit, "abundance"):
            yield f"{method} abundance", partial(fit.abundance, "x")
    for kind in BOOTSTRAPS:
        yield (
            f"bootstrap {kind}",
            lambda kind=kind: model.fit().bootstrap(2, kind, seed=1).estimates,
        )
    yield "to_pymc", partial(pymc_density, model)


def calls_of_averages():
    birds, mice, kosovo = pc.load_prinia(), pc.load_deer_mice(), pc.load_kosovo()
    lists = CASES["lists"].tables()[0]
    studies = {
        "kosovo": (kosovo, KOSOVO),
        "two lists": (lists.query("a + b > 0"), {"lists": ["a", "b"], "covariates": "x"}),
        "five lists": (lists, {"lists": list("abcde"), "covariates": "x"}),
        "mice": (mice, {"histories": NIGHTS, "covariates": "sex"}),
        "birds": (birds, {"counts": "captures", "covariates": "fat"}),
    }
    for study, (table, layout) in studies.items():
        for method in ("average", "bic"):
            result = pc.estimate(table, **layout, method=method, replicates=3, seed=1)
            for name in ("__str__", "_repr_html_", "to_dict"):
                yield f"{study} {method} {name}", getattr(result, name)
    for method in ("stepwise", "lcmcr"):
        yield f"kosovo {method}", pc.estimate(kosovo, **KOSOVO, method=method, seed=1).to_dict
    fits = [pc.CountModel(f"captures ~ {terms}", birds).fit() for terms in ("fat", "fat + length")]
    yield "compare", partial(pc.compare, fits)
    yield "bootstrap text", fits[0].bootstrap(40, seed=1).__str__
    mean = {"mean": np.mean}
    yield "study text", pc.run_study(lambda rng: rng.normal(9, 1, 4), mean, 9, 20, seed=1).__str__


def run_command(words):
    """What the command prints, and the page that it writes with each picture as its hash."""
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(out):
        main([*words.split(), "--report", "page.html"])
        main([*words.split(), "--json"])
    page = Path("page.html").read_text("utf-8")
    pictures = r"base64,[^\"]+"
    return out.getvalue() + re.sub(pictures, lambda m: hashlib.md5(m[0].encode()).hexdigest(), page)


def calls_of_commands():
    tables = {
        "birds": pc.load_prinia(),
        "mice": pc.load_deer_mice(),
        "kosovo": pc.load_kosovo(),
        "rats": pc.load_rattus(),
        "times": pd.DataFrame({"id": [*range(30), *range(12)], "time": range(1, 43)}),
    }
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)
    for words in COMMANDS:
        yield words, partial(run_command, words)


if __name__ == "__main__":
    FAMILIES["lindley"] = LINDLEY
    warnings.simplefilter("ignore")
    groups = {name: partial(calls_of_case, case) for name, case in CASES.items()}
    groups |= {"averages": calls_of_averages, "commands": calls_of_commands}
    outputs = {}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for group in sys.argv[1:] or groups:
            if group == "averages":  # A registered family would be one of the candidates.
                del FAMILIES["lindley"]
            outputs |= {f"{group}: {name}": recorded(call) for name, call in groups[group]()}
    print(json.dumps(outputs))
