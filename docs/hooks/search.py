"""Let search work in a site that is opened from disk, with no server.

There a browser starts no worker from a file, so the theme's worker is started from its text.
The theme's own remedy is a script on another host.
"""

import json
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig

SHIM = """if (location.protocol === "file:") {
  const script = URL.createObjectURL(new Blob([%s]));
  window.Worker = class extends Worker { constructor() { super(script); } };
}
"""


def on_post_build(config: MkDocsConfig) -> None:
    site = Path(config.site_dir)
    [worker] = site.glob("assets/javascripts/workers/search.*.min.js")
    [shim] = config.extra["polyfills"]
    (site / shim).write_text(SHIM % json.dumps(worker.read_text(encoding="utf-8")))
