"""Let the search work when the manual is opened from a folder, with no server.

A browser will not start a worker from a file. The theme would download a stand-in for one, so we
give it a script that starts the same worker from a string.
"""

import json
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig

_SCRIPT = """if (location.protocol === "file:") {
  const source = URL.createObjectURL(new Blob([%s]));
  window.Worker = class extends Worker { constructor() { super(source); } };
}
"""


def on_post_build(config: MkDocsConfig) -> None:
    site = Path(config.site_dir)
    [worker] = site.glob("assets/javascripts/workers/search.*.js")
    [name] = config.extra["polyfills"]
    (site / name).write_text(_SCRIPT % json.dumps(worker.read_text("utf-8")), "utf-8")
