"""The manual's examples run, its links lead somewhere, and the reference is whole."""

import inspect
import pydoc
import re
from functools import cached_property
from pathlib import Path
from types import FunctionType

import pytest

import pymc_capture as pc

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"```python\n(.*?)```", re.DOTALL)


@pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(BLOCK.findall(text := page.read_text("utf-8"))), page.name, "exec"), {})
    printed = capsys.readouterr().out
    assert printed
    if page.name == "README.md":
        assert re.search(r"```text\n(.*?)\.\.\.", text, re.DOTALL)[1] in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_names_exist(page):
    text = page.read_text("utf-8")
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", BLOCK.sub("", text))
    assert [target for target in targets if not (page.parent / target).exists()] == []
    assert set(re.findall(r"\bpc\.(\w+)", text)) <= set(pc.__all__)


@pytest.mark.parametrize("name", pc.__all__)
def test_every_public_name_has_an_example_and_is_in_the_reference(name):
    assert f"::: {getattr(pc, name).__module__}.{name}\n" in (ROOT / "docs/api.md").read_text(
        "utf-8"
    )
    assert ">>>" in (inspect.getdoc(getattr(pc, name)) or "")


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
            }
    assert {"Fit.interval", "Fit.params", "Model.sample", "CountFit.scale"} <= set(members)
    assert [name for name, member in members.items() if ">>>" not in (member.__doc__ or "")] == []
    functions = {name: own for name, own in members.items() if isinstance(own, FunctionType)}
    giving = [name for name, own in functions.items() if own.__annotations__["return"] is not None]
    assert [name for name in giving if "Returns\n" not in functions[name].__doc__] == []


def test_notebooks_keep_their_output_and_no_path():
    notebooks = [path.read_text("utf-8") for path in ROOT.glob("notebooks/*.ipynb")]
    assert len(notebooks) == 8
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
