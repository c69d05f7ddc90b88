"""The papers' own data sets: our estimates beside the published ones."""

from pathlib import Path

import pandas as pd

import pymc_capture as pc
from validation.reference import reference_file


def table(replicates: int | None, folder: Path, jobs: int) -> pd.DataFrame:
    birds, users = (pd.read_csv(reference_file(f"{name}.csv")) for name in ("prinia", "drug_users"))

    def prinia(inflation: str | None) -> pc.Fit:
        return pc.CountModel(
            "captures ~ wing", birds, family="binomial", occasions=17, inflation=inflation
        ).fit()

    def drugs(inflation: str | None) -> pc.Fit:
        return pc.CountModel("captures ~ age", users, inflation=inflation).fit()

    def dutch(by: str, method: str) -> pc.Fit:
        return pc.CountModel(f"captures ~ {by}", pc.load_netherlands(by), weights="freq").fit(
            method
        )

    curved = pc.CountModel("captures ~ wing + I(wing**2)", birds)
    mice = pc.HistoryModel(
        "~ latent + marked",
        pc.load_deer_mice(),
        histories=[f"y{night}" for night in range(1, 7)],
        classes=2,
        class_formula="~ sex",
    )
    fits = {
        "Prinias, binomial": (prinia(None), "484 (94)"),
        "Prinias, ztoi": (prinia("ztoi"), "232 (49) [181, 499]"),
        "Prinias, oizt": (prinia("oizt"), "323 (75) [226, 594]"),
        "Drug users, Poisson": (drugs(None), "2725 (518)"),
        "Drug users, ztoi": (drugs("ztoi"), "295 (40) [276, 483]"),
        "Drug users, oizt": (drugs("oizt"), "554 (192) [340, 1442]"),
        "Netherlands, age": (dutch("age", "full"), "7542.8 [6665.1, 9215.3]"),
        "Netherlands, age, conditional": (dutch("age", "conditional"), "7545.5 [6471.7, 8619.4]"),
        "Netherlands, gender": (dutch("gender", "full"), "7317.3 [6574.4, 8227.1]"),
        "Netherlands, gender, conditional": (
            dutch("gender", "conditional"),
            "7320.8 [6505.1, 8136.4]",
        ),
        "Prinias, quadratic": (curved.fit(), "692.4 [453.2, 1266.0]"),
        "Prinias, quadratic, conditional": (curved.fit("conditional"), "709.8 [143.8, 1275.8]"),
        "Deer mice, two classes and a response": (mice.fit(), "42 [38, 60]"),
        "Rattus": (pc.TrappingModel(pc.load_rattus()).fit(), "505 (29)"),
        "Rattus, Moran's estimator": (pc.moran(pc.load_rattus()), "525 (33)"),
    }
    rows = []
    for name, (fit, published) in fits.items():
        lower, upper = fit.interval(method="wald" if "conditional" in name else "profile")
        rows.append((name, f"{fit.N:.1f} ({fit.se:.1f}) [{lower:.1f}, {upper:.1f}]", published))
    for name, fit, kind, published in (
        ("Prinias, p of S", prinia(None), "ztoi", "0.0093"),
        ("Prinias, p of Se", prinia(None), "oizt", "0.048"),
        ("Drug users, p of S", drugs(None), "ztoi", "0.0004"),
        ("Drug users, p of Se", drugs(None), "oizt", "0.00007"),
    ):
        rows.append((name, f"{fit.one_inflation_test(kind).pvalue:.5f}", published))
    ratio = pc.trapping_efficiency(1000, [600, 200], estimator="martingale", against="recapture")
    rows.append(("Martingale efficiency at r = (0.6, 0.2)", f"{ratio:.3f}", "0.73"))
    return pd.DataFrame(rows, columns=["data and model", "ours", "published"])
