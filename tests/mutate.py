"""Break a copy of the source in plausible ways, and see whether the tests notice each one."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
# By name: the file, the right text, the wrong text, and the tests that should fail.
MUTATIONS = {
    "sign": (
        "pymc_capture/inference/variance.py",
        "Covariance(nominal - through_eta",
        "Covariance(nominal + through_eta",
        "tests/counts/test_missing.py",
    ),
    "link": (
        "custom_ops/kernels/families/binomial.py",
        "1 / (1 + np.exp(-predictors[0])))",
        "-np.expm1(-np.exp(predictors[0])))",
        "tests/conformance/test_families.py",
    ),
    "occasion": (
        "pymc_capture/models/histories/patterns.py",
        "self._design_of(stratum, np.array(j), last",
        "self._design_of(stratum, np.array(max(j - 1, 0)), last",
        "tests/latent/test_brute_force.py",
    ),
    "penalty-weight": (
        "pymc_capture/inference/penalty.py",
        "weights[counts == 1].sum()",
        "(counts == 1).sum()",
        "tests/counts",
    ),
    "group-weight": (
        "pymc_capture/results/diagnostics.py",
        "np.bincount(cells, self.rows.weights,",
        "np.bincount(cells, None,",
        "tests/results",
    ),
    "density-weight": (
        "pymc_capture/results/rows.py",
        "np.cov(values, fweights=rows.weights.astype(int))",
        "np.cov(values)",
        "tests/results tests/counts/test_estimates.py",
    ),
    "resampling-weight": (
        "pymc_capture/models/rows.py",
        "seen, p=weights / weights.sum())",
        "seen)",
        "tests/simulation/test_bootstrap.py",
    ),
    "rebuilt-offset": (
        "pymc_capture/models/times/model.py",
        "baseline=baseline, offset=offset, **settings",
        "baseline=baseline, **settings",
        "tests/intensity tests/simulation/test_bootstrap.py",
    ),
    "cox-offset": (
        "pymc_capture/models/times/specification.py",
        "design + (offset[0][0] if",
        "design - (offset[0][0] if",
        "tests/intensity tests/results",
    ),
    "fitted-parameters": (
        "pymc_capture/results/checks/cells.py",
        "covariance -= with_theta",
        "covariance -= 0 * with_theta",
        "tests/results",
    ),
    "chao-occasions": (
        "pymc_capture/models/counts/chao_zelterman.py",
        "2 / (law.occasions - 1)",
        "2 / law.occasions",
        "tests/results/test_diagnostics.py",
    ),
    "marked-hazard": (
        "pymc_capture/models/trapping/specification.py",
        "math.exp(theta[-1]) if",
        "math.exp(theta[0]) if",
        "tests/conformance/test_models.py -k recapture",
    ),
}


def is_noticed(copy, file, right, wrong, tests):
    source = (ROOT / file).read_text("utf-8")
    if source.count(right) != 1:
        sys.exit(f"{file} no longer has {right!r} exactly once.")
    (copy / file).write_text(source.replace(right, wrong), "utf-8")
    command = [sys.executable, "-m", "pytest", "-x", "-q", *tests.split()]
    status = subprocess.run(command, cwd=copy, capture_output=True).returncode
    shutil.copy2(ROOT / file, copy / file)
    return status == 1  # Any other status means that the tests passed, or did not run.


if __name__ == "__main__":
    missed = []
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(
            ROOT, folder, ignore=shutil.ignore_patterns(".*", "site"), dirs_exist_ok=True
        )
        for name in sys.argv[1:] or MUTATIONS:
            if not is_noticed(Path(folder), *MUTATIONS[name]):
                missed.append(name)
            print(f"{name}: {'MISSED' if name in missed else 'noticed'}", flush=True)
    sys.exit(bool(missed))
