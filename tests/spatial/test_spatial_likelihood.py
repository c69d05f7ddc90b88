"""The spatial likelihood against a direct one, and against secr's results on real studies."""

import math
from dataclasses import replace

import mpmath
import numpy as np
import pandas as pd
import pytest
from backends import check_derivatives
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, special, stats

import pymc_capture as pc
from custom_ops.kernels.poisson import poisson_part
from custom_ops.kernels.spatial import functions
from custom_ops.kernels.threads import thread_limit
from pymc_capture.models.spatial import probabilities
from pymc_capture.simulation.generators import theta_for

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
OCCASIONS = {"a": 3, "b": 4}
CAPTURE = {"Intercept": -1.2, "size": 0.3, "bait": 0.4, "marked": -0.3, "marked_here": 0.9}
SCALE = {"Intercept": 2.7, "size": 0.1, "marked": 0.15, "marked_here": -0.1}


def tables(seed):
    """Two sessions with their own detectors and cells. Effort and bait change between visits."""
    rng, detectors, cells = np.random.default_rng(seed), [], []
    for (session, occasions), count, side in zip(OCCASIONS.items(), (5, 7), (10, 14), strict=True):
        places = pd.DataFrame(rng.uniform(0, 70, (count, 2)), columns=["x", "y"])
        visits = places.rename_axis("detector").reset_index().assign(session=session)
        detectors += [visits.assign(occasion=t + 1) for t in range(occasions)]
        x, y = side * np.indices((11, 12)).reshape(2, -1) - 20.0
        cells.append(pd.DataFrame({"session": session, "x": x, "y": y, "wet": rng.random(len(x))}))
    detectors = pd.concat(detectors, ignore_index=True)
    detectors["effort"] = rng.choice([0, 0.5, 1, 2], len(detectors))
    detectors["bait"] = rng.integers(2, size=len(detectors))
    return detectors, pd.concat(cells, ignore_index=True)


def made_up_captures(detectors, kind, seed):
    """Captures at random, so that some animals make long and unlikely moves."""
    rng, rows = np.random.default_rng(seed), []
    for animal in range(8):
        visits = detectors[(detectors["session"] == "ab"[animal % 2]) & (detectors["effort"] > 0)]
        own = visits.sample(rng.integers(1, 5), replace=True, random_state=rng)
        own = own.sort_values("occasion")[["session", "occasion", "detector"]]
        if kind != "count":
            own = own.drop_duplicates("occasion" if kind == "multi" else None)
        dies = (own["occasion"] == own["occasion"].max()) & (rng.random() < 0.3)
        rows.append(own.assign(id=animal, size=rng.normal(), died=dies * 1))
    return pd.concat(rows, ignore_index=True)


def directly(record, session, size, detectors, cells, kind, shape, params):
    """The probability of a record, or of none, visit by visit in every cell and class."""
    areas = cells["session"].map({"a": 100, "b": 196})
    weights = areas * np.exp(params["density[wet]"] * cells["wet"])
    own, total = cells[cells["session"] == session], 0.0
    second = special.expit(params.get("class2[Intercept]", -np.inf))
    for latent, share in enumerate([1 - second, second]):
        chance, met = share * (weights / weights.sum())[own.index].to_numpy(), set()
        for occasion, visits in detectors[detectors["session"] == session].groupby("occasion"):
            today = record[record["occasion"] == occasion]
            values = {"Intercept": 1, "size": size, "bait": visits["bait"].to_numpy()}
            values |= {"marked": bool(met), "marked_here": visits["detector"].isin(met).to_numpy()}
            values["latent[T.2]"] = latent
            level, log_sigma = (
                sum(params.get(f"{name}[{term}]", 0) * x for term, x in values.items())
                for name in ("capture", "scale")
            )
            d = np.hypot(*(own[[x]].to_numpy() - visits[x].to_numpy() for x in "xy")) / np.exp(
                log_sigma
            )
            fall = np.exp(-d if shape == "exponential" else -(d**2) / 2)
            h = (
                np.exp(level) * fall
                if "hazard" in shape
                else -np.log1p(-special.expit(level) * fall)
            )
            h = h * visits["effort"].to_numpy()
            y = (
                today["detector"]
                .value_counts()
                .reindex(visits["detector"], fill_value=0)
                .to_numpy()
            )
            H = h.sum(axis=1)
            if kind == "count":
                chance = chance * stats.poisson.pmf(y, h).prod(axis=1)
            elif kind == "proximity":
                chance = chance * np.where(y, -np.expm1(-h), np.exp(-h)).prod(axis=1)
            else:
                chance = chance * (-np.expm1(-H) * (h @ y) / H if y.any() else np.exp(-H))
            met |= set(today["detector"])
            if today["died"].any():
                break
        total += chance.sum()
    return total


@settings(max_examples=15)
@given(
    seed=st.integers(0, 1000),
    kind=st.sampled_from(["multi", "proximity", "count"]),
    shape=st.sampled_from(list(probabilities.SHAPES)),
    left_out=st.sets(st.sampled_from(["size", "bait", "marked", "marked_here", "latent"])),
    distribution=st.sampled_from(["poisson", "binomial"]),
)
def test_every_option_matches_a_direct_likelihood(seed, kind, shape, left_out, distribution):
    detectors, cells = tables(seed)
    captures = made_up_captures(detectors, kind, seed)
    params, formulas = {"density[wet]": 0.7}, {}
    for name, values in {"capture": CAPTURE, "scale": SCALE}.items():
        kept = {term: x for term, x in (values | {"latent": 0.5}).items() if term not in left_out}
        formulas[name] = "~ " + " + ".join(kept).replace("Intercept", "1")
        params |= {
            f"{name}[{term.replace('latent', 'latent[T.2]')}]": x for term, x in kept.items()
        }
    if "latent" not in left_out:
        params["class2[Intercept]"], formulas["classes"] = -0.4, 2
    options = {"density": "~ wet", "habitat": cells, "losses": "died", "distribution": distribution}
    model = pc.SpatialModel(captures, detectors, kind, shape, **formulas, **options).specification
    theta = theta_for(model, params)

    rest, expected = (detectors, cells, kind, shape, params), []
    for _, own in captures.groupby("id"):
        size = own["size"].iloc[0]
        missed = sum(directly(own[:0], session, size, *rest) for session in OCCASIONS)
        expected.append((directly(own, own["session"].iloc[0], size, *rest), missed))
    terms = model.likelihood.terms(theta)
    assert np.c_[terms.log_record, terms.log_never_seen] == approx(np.log(expected), abs=1e-8)
    assert model.likelihood.log_probabilities(theta)[0] == approx(terms.log_record, abs=1e-11)
    check_derivatives(model.likelihood.full, np.r_[3.5, theta])


@pytest.fixture(scope="module")
def voles():
    return pc.SpatialModel(*pc.load_simulated_voles(), capture="~ marked_here", scale="~ sex")


@pytest.mark.parametrize(("level", "sigma"), [(-2, 0.3), (-2, 3), (9, 30), (-25, 15), (3, 5000)])
def test_far_from_the_estimate_nothing_is_lost_by_skipping(level, sigma):
    """Where g0 is high, an animal caught once must live far out, in a tile that looks unlikely."""
    captures, traps = pc.load_simulated_voles()
    model = pc.SpatialModel(captures, traps, "count", "hazard-halfnormal", buffer=250, spacing=12)
    places, own = traps.set_index("detector"), model.specification
    squares = sum((model.habitat[[x]].to_numpy() - traps[x].to_numpy()) ** 2 for x in "xy")
    log_h = level - squares / (2 * sigma**2)
    counts = pd.crosstab(captures["id"], captures["detector"]).reindex(
        columns=places.index, fill_value=0
    )
    by_cell = counts.to_numpy() @ log_h.T - 5 * np.exp(log_h).sum(axis=1)
    theta = theta_for(own, {"capture[Intercept]": level, "scale[Intercept]": math.log(sigma)})
    expected = special.logsumexp(by_cell, axis=1) - math.log(len(squares))
    assert own.likelihood.terms(theta).log_record == approx(expected, rel=1e-9, abs=1e-8)


def test_blocks_of_cells_give_the_whole_on_any_number_of_threads(voles, monkeypatch):
    x = voles.fit().estimate.required_maximum.point.x + 0.05
    whole = voles.specification.likelihood.full(x)
    monkeypatch.setattr(probabilities, "_WORK_FOR_A_BLOCK", 1)
    points = []
    for threads in (1, 3):
        with thread_limit(threads):
            points.append(replace(voles.specification.likelihood).full(x))
    assert points[0].value == points[1].value == approx(whole.value, abs=1e-8)
    assert (points[0].hessian == points[1].hessian).all()
    assert points[0].hessian == approx(whole.hessian, abs=1e-6)


def test_terms_that_share_a_place_are_computed_again():
    """With many coefficients there is no room to keep every term."""
    rng = np.random.default_rng(0)
    captures, traps = pc.load_simulated_voles()
    names = [f"v{k}" for k in range(45)]
    traps[names] = rng.normal(size=(len(traps), len(names)))
    options = {"buffer": 40, "spacing": 20}
    wide = pc.SpatialModel(
        captures, traps, capture=f"~ marked_here + {' + '.join(names)}", **options
    )
    assert len(wide.specification.likelihood.plans[0].plan.terms) > 4_000_000 / (64 * 49 * 50 / 2)
    theta = wide.specification.prior_centre() + 0.01
    likelihood = wide.specification.likelihood  # Without derivatives, there is room for all.
    assert likelihood.terms(theta).log_record == approx(likelihood.log_probabilities(theta)[0])


@given(st.floats(-250, 250))
def test_the_plain_functions_are_accurate(x):
    assert functions.exp(x) == approx(math.exp(x), rel=2e-14)
    assert functions.log(math.exp(x), math.expm1(x)) == approx(x, rel=2e-15, abs=1e-300)
    H = math.exp(x / 20 - 8)
    with mpmath.workdps(60):
        exact = mpmath.diffs(lambda h: mpmath.log(mpmath.expm1(h) / h), H, 2)
        assert functions.caught(H) == approx(tuple(map(float, exact)), rel=1e-10)


@pytest.mark.parametrize("N", [3.0, 40.0, 1e7])
def test_the_poisson_part_is_a_constrained_maximum(N):
    weights, seen = np.array([3.0, 1, 7]), np.array([0.2, 0.05, 0.9])

    def loss(logits):
        sizes = N * special.softmax(np.r_[0, logits]) / weights
        return weights @ (sizes * seen - np.log(sizes)) + math.lgamma(12)

    best = optimize.minimize(loss, [0, 0], method="Nelder-Mead", options={"fatol": 1e-10})
    assert poisson_part(N, np.log1p(-seen), weights)[0] == approx(-best.fun, rel=1e-8)


def test_the_interval_of_a_mean_goes_below_the_number_seen():
    """On an island where all are caught, the likelihood is that of one Poisson count."""
    _, traps = pc.load_simulated_voles()
    island = {"detectors": traps, "habitat": traps[["x", "y"]], "occasions": 12}
    truth = {"capture[Intercept]": 0.5, "scale[Intercept]": 2.5}
    captures = pc.simulate(pc.SpatialModel, "~ 1", 30, truth, seed=1, **island)
    fit = pc.SpatialModel(captures, **island).fit()
    limits = np.array(fit.interval())
    assert fit.n == 30 and (fit.N, fit.se) == approx((30, 30**0.5))
    assert 2 * (30 * np.log(30 / limits) - 30 + limits) == approx([3.84146] * 2, rel=1e-4)
    assert fit.profile([20])["ratio"][0] == approx(2 * (30 * math.log(1.5) - 10))
    other = pc.SpatialModel(captures, detection="exponential", **island).fit()
    assert pc.compare([fit, other]).iloc[-1]["lower"] == approx(limits[0], rel=1e-3)
    actual = pc.SpatialModel(captures, distribution="binomial", **island).fit()
    assert actual.N == actual.interval().lower == 30


SINGLE, SNARES = {"detector": "single"}, {"detector": "proximity"}
BINOMIAL, SEX = {"distribution": "binomial"}, {"capture": "~ sex"}
BIRDS = {"losses": "died"}
# Density per hectare with any limits, and the coefficients, from secr 5.3.0. The limits with a
# covariate are from an independent implementation of the empirical likelihood.
REFERENCE = [
    ("grid", SINGLE, [5.47964, 4.31486, 6.84668], [-0.97850, 3.37984]),
    ("grid", SINGLE | BINOMIAL, [5.45253, 4.75136, 6.30925], [-0.97865, 3.38078]),
    ("grid", {"detection": "exponential"}, [5.37756], [0.68944, 2.92247]),
    ("grid", {"detection": "hazard-halfnormal"}, [5.48448], [-1.18096, 3.35914]),
    ("grid", {"capture": "~ marked"}, [5.46362], [-0.95375, -0.03198, 3.37987]),
    ("stoats", {}, [0.0223629, 0.0127511, 0.040557], [-2.91403, 5.55264]),
    ("mice", {}, [8.85161, 6.2277, 12.1801], [-2.04710, 3.09373]),
    ("mice", {"capture": "~ marked_here"}, [8.59417], [-2.47655, 1.72562, 3.21763]),
    (
        "mice",
        {"capture": "~ occasion"},
        [8.74177],
        [-2.47378, 0.49271, 0.04584, 0.34847, 0.84992, 0.88443, 3.09565],
    ),
    ("mice", SEX, [9.11625, 6.40620, 12.57091], [-2.40640, 0.54941, 3.07909]),
    ("mice", SEX | BINOMIAL, [9.04062, 7.08066, 11.63779], [-2.40486, 0.54661, 3.08072]),
    ("mice", SEX | {"scale": "~ sex"}, [8.98914], [-2.49070, 0.68278, 3.15495, -0.10697]),
    ("mice", {"capture": "~ weight"}, [8.84959], [-2.53265, 0.03475, 3.09193]),
    (
        "mice",
        {"capture": "~ latent", "scale": "~ latent", "classes": 2},
        [9.18272],
        [-2.69100, 1.59746, 3.44150, -0.81820],
    ),
    ("possums", SINGLE, [1.69066], [-1.43524, 3.94137]),
    # For this and "~ north", secr was given the habitat's covariate as the file rounds it.
    ("possums", SINGLE | {"density": "~ shore"}, [], [-1.43512, 3.94196, -0.44791, 0.70681]),
    ("bears", SNARES, [0.00841691, 0.00694034, 0.0101478], [-3.12027, 7.26377]),
    ("bears", SNARES | {"density": "~ north"}, [], [-3.11213, 7.26091, -0.39167, -4.71737]),
    ("bears", SNARES | {"capture": "~ marked_here"}, [0.0101886], [-4.27173, 2.55111, 7.59699]),
    ("ovenbirds", BIRDS, [0.910885], [-3.56089, 4.36400]),
    (
        "ovenbirds",
        BIRDS | {"density": "~ session"},
        [],
        [-3.56098, 4.36400, 0.04585, 0.21289, -0.10077, -0.27261, -0.08309],
    ),
]


@pytest.fixture
def study(reference_file):
    names = ("captures", "detectors", "habitat")
    return lambda name: {x: reference_file(f"spatial/{name}_{x}.csv") for x in names}


@pytest.mark.parametrize(("name", "options", "density", "params"), REFERENCE)
def test_real_studies_match_secr(study, name, options, density, params):
    fit = pc.SpatialModel(**study(name), **options).fit()
    found = np.atleast_2d(fit.density()[["estimate", "lower", "upper"]])[0]
    assert found[: len(density)] == approx(density, rel=2e-5)
    assert fit.params.tolist()[: len(params)] == approx(params, abs=1e-4)


def test_the_standard_errors_match_secr(study):
    summary = pc.SpatialModel(**study("possums"), density="~ shore").fit().summary()
    assert summary["se"].tolist()[1:5] == approx([0.14078, 0.04981, 0.43853, 0.20138], rel=2e-3)


@pytest.mark.parametrize("shape", probabilities.SHAPES)
@pytest.mark.parametrize("name", ["grid", "mice"])
def test_the_default_habitat_is_as_good_as_a_far_larger_and_finer_one(study, name, shape):
    captures, detectors, _ = study(name).values()
    chosen, large = (
        pc.SpatialModel(captures, detectors, detection=shape, **options).fit().density()
        for options in ({}, {"buffer": 400, "spacing": 5})
    )
    assert chosen.tolist() == approx(large.tolist(), rel=0.005)


def test_secr_s_own_files_give_the_same(study, reference_file):
    for name, *files in [("grid", "capt", "trap"), ("stoats", "stoatcapt", "stoattrap")]:
        own = [reference_file(f"spatial/{file}.txt") for file in files]
        fits = pc.SpatialModel(*own, habitat=study(name)["habitat"]), pc.SpatialModel(**study(name))
        assert fits[0].fit().loglik == approx(fits[1].fit().loglik)
