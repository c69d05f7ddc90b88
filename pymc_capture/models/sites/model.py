"""SiteModel: many small sites in one model."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pymc_capture.errors import DataError, check_choice, positive
from pymc_capture.formulas.design import expression_terms
from pymc_capture.formulas.parsing import parse
from pymc_capture.inference.quantities import LOG, Linear, Quantity, coefficients
from pymc_capture.models.base import Model
from pymc_capture.models.sites.data import Survey, names_of
from pymc_capture.models.sites.designs import abundance_design, areas, capture_design
from pymc_capture.models.sites.fit import SiteFit
from pymc_capture.models.sites.histories import read_histories
from pymc_capture.models.sites.likelihood import SiteLikelihood
from pymc_capture.models.sites.long import MOST_PASSES, read_long
from pymc_capture.models.sites.specification import SiteSpecification
from pymc_capture.models.sites.wide import read_wide
from pymc_capture.models.totals.order import order_column
from pymc_capture.tables.screening.overlooked import several_species, unused_effort
from pymc_capture.tables.table import Table, TableLike
from pymc_capture.tables.watching import note_seen

Names = str | Sequence[str] | None

_FEW_SEEN = 20
_INFINITE_ALPHA = (
    "alpha is on its boundary of infinity: the sites vary no more than Poisson numbers do, and N "
    "is that of the Poisson mixture. The interval still allows for a finite alpha."
)


class SiteModel(Model[SiteFit]):
    """Many sites, each with a few animals or none, which share the parameters of two formulas.

    The number of animals at a site is Poisson or negative binomial. They are caught in passes that
    remove them, or have histories from marks or from independent observers. ``fit.N`` is the total
    at these sites, and ``fit.sites()`` gives each one's number.

    Parameters
    ----------
    sites : DataFrame or path
        A row for each site, with those where nothing was seen. Without ``captures``, it holds the
        catches too, and may have a row for each pass at each site.
    captures : DataFrame or path, optional
        A row for each pass at each site, or for each animal.
    passes : str or list of str, optional
        The columns of catches, in order. With a row for each pass, the one column of catches. A
        blank is a pass that was not made.
    histories : str or list of str, optional
        In ``captures``, a 0/1 column for each occasion or observer, or one column of strings.
    abundance : str
        A formula for the log of the mean number at a site, or in one unit of area.
    capture : str
        A formula for the logit of capture. Besides columns it may use ``occasion`` (a factor),
        ``trend`` (0, 1, 2 and so on) and, with histories, ``marked``. A formula is run as code,
        so use only one that you trust.
    area : str, optional
        A column, or an expression such as "length * width".
    mixture : "poisson" or "negative-binomial"
        The second lets sites differ more than their covariates explain.
    site : str or list of str, optional
        The columns that name a site. By default a column "site", if there is one.
    effort : str or list of str, optional
        The effort of each visit, laid out as the catches are, or one column for all of a site's
        visits. The chance of escape is that at one unit of effort, to the power of the effort.
    occasion : str, optional
        In a table of passes or of removed animals, the column that numbers the passes.
    occasions : int, optional
        How many passes were made everywhere, so that a pass with no row caught nothing.
    weights : str, optional
        With histories, the number of animals in each row of ``captures``.

    References
    ----------
    Royle (2004). Animal Biodiversity and Conservation 27, 375–386.
    Dorazio, Jelks and Jordan (2005). Biometrics 61, 1093–1101.

    Examples
    --------
    >>> import pandas as pd, pymc_capture as pc
    >>> sites = pd.DataFrame({"p1": [9, 4, 0, 7], "p2": [3, 4, 0, 2], "p3": [1, 1, 0, 2]})
    >>> fit = pc.SiteModel(sites, passes=["p1", "p2", "p3"]).fit()
    >>> [round(x) for x in (fit.n, fit.N, *fit.interval())]
    [33, 36, 33, 53]
    """

    specification: SiteSpecification
    _fit_type = SiteFit

    def __init__(
        self,
        sites: TableLike,
        captures: TableLike | None = None,
        *,
        passes: Names = None,
        histories: Names = None,
        abundance: str = "~ 1",
        capture: str = "~ 1",
        area: str | None = None,
        mixture: str = "poisson",
        site: Names = None,
        effort: Names = None,
        occasion: str | None = None,
        occasions: int | None = None,
        weights: str | None = None,
    ) -> None:
        check_choice("mixture", mixture, ("poisson", "negative-binomial"))
        of_abundance, of_capture = parse(abundance, "abundance"), parse(capture, "capture")
        table = Table.of(sites, "sites").with_index_as_columns()
        caught = None if captures is None else Table.of(captures, "captures")
        key = names_of(site, "site") or ["site"] * bool(table.find("site"))
        columns, efforts = names_of(passes, "passes"), names_of(effort, "effort")
        if histories is not None:
            _refuse("With histories", passes=passes, occasion=occasion, occasions=occasions)
            if caught is None:
                raise DataError(
                    "Histories need two tables. List every site in the first, with those where "
                    "nothing was seen, and give the animals' histories as captures=."
                )
            columns = names_of(histories, "histories")
            survey: Survey = read_histories(table, caught, key, columns, weights, efforts)
        elif len(columns) > 1:
            extra = {"captures": captures, "occasion": occasion, "occasions": occasions}
            _refuse("With a column for each pass", weights=weights, **extra)
            survey = read_wide(table, key, columns, efforts)
        else:
            _refuse("With passes", weights=weights)
            rows = table if caught is None else caught
            occasion = occasion or _column_of_passes(rows, [*key, *columns])
            of_area = expression_terms(area, table, "area").columns if area else ()
            survey = read_long(
                None if caught is None else table,
                rows,
                key,
                caught=columns[0] if columns else None,
                occasion=occasion,
                occasions=_number_of_passes(occasions),
                effort=efforts,
                of_sites=[*of_abundance.columns, *of_area],
            )
        used = [*key, *columns, *efforts, *of_abundance.columns, *of_capture.columns]
        notes = [*survey.notes, *_checked_visits(survey)]
        for given in filter(None, [table, caught]):
            notes += several_species(given, used)
            if not efforts:
                notes += unused_effort(given, used, "name it in effort=", of_periods=True)[:1]

        by_site, by_visit = (
            abundance_design(of_abundance, survey),
            capture_design(of_capture, survey),
        )
        likelihood = SiteLikelihood(
            abundance=by_site.matrix,
            log_area=np.log(areas(survey.sites, area)),
            capture=by_visit.matrix,
            effort=survey.effort,
            catches=survey.catches,
            has_shape=mixture != "poisson",
        )
        size, parameters = likelihood.size, list[Quantity]()
        for label, part in {"abundance": by_site, "capture": by_visit}.items():
            names = [f"{label}[{name}]" for name in part.design.names]
            parameters += coefficients(names, part.to_user, len(parameters), size)
        if likelihood.has_shape:
            parameters.append(
                Quantity("alpha", Linear(np.eye(size)[-1]), LOG, at_top=_INFINITE_ALPHA)
            )
        self.specification = SiteSpecification(
            kind="histories within sites" if survey.released else "removals at sites",
            seen=float(likelihood.seen.sum()),
            size=size,
            parameters=parameters,
            rebuild=partial(
                SiteModel,
                passes=passes,
                histories=histories,
                abundance=abundance,
                capture=capture,
                area=area,
                mixture=mixture,
                site=key,
                effort=effort,
                occasion=occasion,
                occasions=occasions,
            ),
            notes=notes,
            survey=survey,
            sites=likelihood,
            abundance=by_site,
            capture=capture,
            area=area,
            has_effort=bool(efforts),
        )


def _refuse(layout: str, **arguments: object) -> None:
    """Refuse arguments that mean nothing in this layout."""
    for name, value in arguments.items():
        if value is not None:
            raise DataError(f"{layout}, there is no use for {name}=. Leave it out.")


def _column_of_passes(table: Table, used: Sequence[str]) -> str:
    if name := order_column(table, used)[0]:
        return name
    raise DataError(
        'Say what the table holds: a column for each pass, as in passes=["p1", "p2"]; a row for '
        'each pass, as in passes="caught" with occasion="pass"; or histories="ch" with captures=.'
    )


def _number_of_passes(occasions: int | None) -> int | None:
    if occasions is not None and positive("occasions", occasions, whole=True) > MOST_PASSES:
        raise DataError(f"occasions={occasions!r} is over the limit of {MOST_PASSES}.")
    return None if occasions is None else int(occasions)


def _checked_visits(survey: Survey) -> list[str]:
    """Refuse a survey that cannot show how many were missed. Warn of a thin one."""
    visits = survey.made.sum(axis=0)
    if not survey.catches.first.any():
        note_seen(0)
        raise DataError("Nothing was seen at any site. N cannot be estimated without a catch.")
    if not survey.catches.seen[visits > 1].any():
        raise DataError(
            "No site with a catch has two visits, so nothing shows how many were missed. Some "
            "need a second pass, occasion or observer."
        )
    notes = []
    if not visits.all():
        notes.append(
            f"There was no visit in {survey.sites.name_rows(visits == 0)}. Each such site is in "
            "the total, with the number that the model predicts for it."
        )
    if (seen := survey.catches.seen.sum()) < _FEW_SEEN:
        notes.append(f"Only {seen:.0f} were seen at all the sites, so the intervals are rough.")
    return notes
