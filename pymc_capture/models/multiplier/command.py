"""The subcommand ``multiplier``."""

from typing import Any

from pymc_capture.errors import DataError
from pymc_capture.models.command import Command


def _number_or_column(word: str, survey: Any) -> float:
    """A number as it was typed, or the one value of a column, which lets --each vary it."""
    try:
        return float(word)
    except ValueError:
        if not survey.find(word):
            raise DataError(
                f"{word!r} is neither a number nor a column. Give the count first, in digits "
                "alone, and then the file."
            ) from None
    values = survey.numbers(word)
    survey.refuse(values != values[0], word, values, "One population has one value. Give --each.")
    return float(values[0])


def _build(count: str, survey: Any, count_se: str = "0", **options: Any) -> Any:
    from pymc_capture.models.multiplier.model import MultiplierModel  # --help should not wait.

    number, error = (_number_or_column(word, survey) for word in (count, count_se))
    return MultiplierModel(number, survey, count_se=error, **options)


COMMANDS = [
    Command(
        name="multiplier",
        model="MultiplierModel",
        described="a known count, divided by the share of a survey that was among those counted "
        "(Wolter, 1986). The survey was given its effective size (Korn and Graubard, 1998)",
        purpose="N from a known count and a survey, which may have weights and clusters",
        example="600 survey.csv --marked got_object --weights weight",
        flags={
            "count": {"help": "the number counted, or a column that holds it"},
            "survey": {"help": "a file with a row for each respondent"},
            "--marked": {"metavar": "COLUMN", "help": "who was counted (default got_object)"},
            "--weights": {"help": 'the survey weights: a column, or such as "1 / degree"'},
            "--cluster": {
                "metavar": "COLUMN",
                "help": "the clusters in which the survey was drawn",
            },
            "--count-se": {"help": "the count's standard error, or a column that holds it"},
        },
        files=("survey",),
        classical_methods=(),
        has_individuals=False,
        build=_build,
    )
]
