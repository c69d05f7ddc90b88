"""Make pages of the files that live outside docs/: the notebooks and CONTRIBUTING.md."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter

_ROOT = Path(__file__).parents[2]
_TEMPLATE = """
{% extends "markdown/index.md.j2" %}
{% block stream %}
``` { .text .output .no-copy }
{{ output.text | trim | wordwrap(90) if output.name == "stderr" else output.text | trim }}
```
{% endblock stream %}
{% block data_html %}
<div class="notebook-output">{{ output.data["text/html"] | replace("\\n", " ") }}</div>
{% endblock data_html %}
"""


def on_files(files: Files, config: MkDocsConfig) -> Files:
    def add(name: str, content: str | bytes) -> None:
        files.append(File.generated(config, name, content=content))

    for path in sorted(_ROOT.glob("notebooks/*.ipynb")):
        text, resources = MarkdownExporter(raw_template=_TEMPLATE).from_filename(
            str(path), {"unique_key": path.stem}
        )
        text = re.sub(r'<table border="1" class="dataframe">', "<table>", text)
        text = text.replace("![png]", "![A plot made by the code above]")
        add(f"notebooks/{path.stem}.md", f"{text}\n[Download this notebook]({path.name})\n")
        add(f"notebooks/{path.name}", path.read_bytes())
        for name, picture in resources["outputs"].items():
            add(f"notebooks/{name}", picture)
    add("contributing.md", (_ROOT / "CONTRIBUTING.md").read_text("utf-8").replace("](docs/", "]("))
    return files
