"""Three analyses of bundled real data."""

import pymc_capture as pc


def demo() -> str:
    """Run the three analyses, and return their reports as one text."""
    people = pc.CountModel("captures ~ age", pc.load_netherlands("age"), weights="freq").fit()
    formula = "captures ~ length + fat"
    birds = pc.CountModel(formula, pc.load_prinia(), family="binomial", occasions=19).fit()
    test = birds.one_inflation_test()
    verdict = "There is no clear sign that too many birds were caught just once."
    if test.pvalue < 0.05:
        verdict = 'Too many birds were caught just once, so N is too high. Try inflation="ztoi".'
    lists = ["ABA", "EXH", "HRW", "OSCE"]
    sections = [
        _heading("Killings in Kosovo, 1999, from four lists"),
        pc.estimate(pc.load_kosovo(), lists=lists, weights="freq"),
        _heading("Immigrants without papers in the Netherlands, 1995, from police records"),
        people,
        _heading("Yellow-bellied prinias at Mai Po, Hong Kong, 1991, from 19 weeks of netting"),
        birds,
        f"{test}\n{verdict}",
    ]
    return "\n\n".join(map(str, sections))


def _heading(text: str) -> str:
    return f"{text}\n{'=' * len(text)}"
