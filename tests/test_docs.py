"""The manual's examples run, its links lead somewhere, and imports point one way."""

import ast
import inspect
import pydoc
import re
from functools import cached_property
from graphlib import TopologicalSorter
from pathlib import Path
from types import FunctionType

import pytest

import pymc_capture as pc

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"```python\n(.*?)```", re.DOTALL)
LAYERS = ["custom_ops.kernels", "custom_ops", "errors", "data", "inference", "results", "models"]
LAYERS += ["bayes", "simulation", "plots", "cli", "__main__"]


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


def test_notebooks_keep_their_output_and_no_path():
    notebooks = [path.read_text("utf-8") for path in ROOT.glob("notebooks/*.ipynb")]
    assert len(notebooks) == 7
    for text in notebooks:
        assert "image/png" in text and '"execution_count": null' not in text
        assert not re.search(r"site-packages|ipykernel_|\.py:\d", text)


def imports():
    """Each module, with those of ours that it imports when it is loaded."""
    graph = {}
    for path in [*ROOT.glob("pymc_capture/**/*.py"), *ROOT.glob("custom_ops/**/*.py")]:
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        body = ast.parse(path.read_text("utf-8")).body
        modules = {node.module for node in body if isinstance(node, ast.ImportFrom)}
        graph[name] = {m for m in modules if m.startswith(("pymc_capture.", "custom_ops"))}
    return graph


def layer(module):
    name = module.removeprefix("pymc_capture.")
    return next(i for i, prefix in enumerate(LAYERS) if name.startswith(prefix))


def test_imports_point_one_way():
    graph = imports()
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph) > 100
    assert [(a, b) for a, own in graph.items() for b in own if layer(b) > layer(a)] == []


def test_the_folders_are_those_of_the_architecture_page():
    layout = re.search(
        r"```text\n(.*?)```", (ROOT / "docs/architecture.md").read_text("utf-8"), re.S
    )
    folders = [*ROOT.glob("custom_ops/*/__init__.py"), *ROOT.glob("pymc_capture/*/__init__.py")]
    drawn = re.findall(r"^  (\w+)/", layout[1], re.M)
    assert sorted(drawn) == sorted(path.parent.name for path in folders)
    assert drawn == [name.split(".")[-1] for name in LAYERS if name.split(".")[-1] in drawn]
