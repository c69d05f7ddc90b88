"""The README's examples run and the reference is whole. ``make docs`` tests the other pages."""

import inspect
import pydoc
import re
from functools import cached_property
from pathlib import Path
from types import FunctionType

import matplotlib.pyplot as plt
import pytest

import pymc_capture as pc

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"```python\n(.*?)```", re.DOTALL)


@pytest.mark.compiled
@pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning", "ignore::DeprecationWarning")
def test_the_readme_prints_and_draws_what_it_shows(capsys):
    plt.switch_backend("agg")
    text = (ROOT / "README.md").read_text("utf-8")
    exec(compile("\n".join(BLOCK.findall(text)), "README.md", "exec"), {})
    printed = capsys.readouterr().out
    shown = re.findall(r"```text\n(.*?)(?:\.\.\.\n)?```", text, re.DOTALL)
    assert len(shown) == 2 and all(block in printed for block in shown)
    assert any(ax.has_data() for ax in plt.gcf().axes)
    plt.close("all")


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md"])
def test_links_from_outside_the_manual_lead_somewhere(name):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", BLOCK.sub("", (ROOT / name).read_text("utf-8")))
    assert targets and [target for target in targets if not (ROOT / target).exists()] == []


def test_the_pages_name_only_what_exists():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    assert set(re.findall(r"\bpc\.(\w+)", text)) <= {*pc.__all__, "CappedModel"}  # the example


def test_every_cited_work_is_in_the_references():
    entries = (ROOT / "docs/references.md").read_text("utf-8").split("## In full")[1].split("\n- ")
    text = " ".join("".join(page.read_text("utf-8") for page in PAGES).split())
    cited = re.findall(r"([A-Z][a-zö]+)(?:'s| et al\.)?(?: \(|, )((?:19|20)\d\d)[,;)]", text)
    assert len(cited) > 50
    assert {
        (author, year)
        for author, year in cited
        if not any(author in entry and f"({year})" in entry for entry in entries)
    } == set()


def test_the_validation_page_is_short():
    assert len((ROOT / "docs/validation.md").read_text("utf-8").splitlines()) <= 150


@pytest.mark.parametrize("name", pc.__all__)
def test_every_public_name_has_an_example_and_is_in_the_reference(name):
    assert f"::: pymc_capture.{name}\n" in (ROOT / "docs/api.md").read_text("utf-8")
    assert ">>>" in (inspect.getdoc(getattr(pc, name)) or "")


def test_the_reference_gives_no_path_inside_a_package():
    paths = re.findall(r"::: (\S+)", (ROOT / "docs/api.md").read_text("utf-8"))
    assert [
        path for path in paths if not re.fullmatch(r"(pymc_capture|custom_ops)\.\w+", path)
    ] == []


def test_every_public_method_in_the_reference_has_an_example():
    members = {}
    for path in re.findall(r"::: (\S+)", (ROOT / "docs/api.md").read_text("utf-8")):
        members[path] = owner = pydoc.locate(path)
        for base in owner.__mro__ if inspect.isclass(owner) else ():
            own = vars(base).items() if base.__module__.startswith("pymc_capture") else ()
            members |= {
                f"{base.__name__}.{name}": member
                for name, member in own
                if name[0] != "_" and isinstance(member, FunctionType | property | cached_property)
                if not getattr(member, "__isabstractmethod__", False)
            }
    assert {"Fit.interval", "Fit.params", "Model.sample", "CountFit.scale"} <= set(members)
    assert [name for name, member in members.items() if ">>>" not in (member.__doc__ or "")] == []
    functions = {name: own for name, own in members.items() if isinstance(own, FunctionType)}
    giving = [name for name, own in functions.items() if own.__annotations__["return"] is not None]
    assert [name for name in giving if "Returns\n" not in functions[name].__doc__] == []


def test_notebooks_keep_their_output_and_no_path():
    notebooks = [path.read_text("utf-8") for path in ROOT.glob("notebooks/*.ipynb")]
    assert len(notebooks) == 9
    for text in notebooks:
        assert "image/png" in text and '"execution_count": null' not in text
        assert not re.search(r"site-packages|ipykernel_|\.py:\d", text)


def test_the_folders_are_those_of_the_architecture_page():
    layout = re.search(
        r"```text\n(.*?)```", (ROOT / "docs/architecture.md").read_text("utf-8"), re.S
    )
    folders = [*ROOT.glob("custom_ops/*/__init__.py"), *ROOT.glob("pymc_capture/*/__init__.py")]
    drawn = re.findall(r"^  (\w+)/", layout[1], re.M)
    assert sorted(drawn) == sorted(path.parent.name for path in folders)
