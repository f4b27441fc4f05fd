"""Fuzz the writing of shapes into a manifest, as the page's editor saves them. Needs atheris.

python hack/fuzz/manifest_edits.py -max_total_time=600 -rss_limit_mb=1024 -timeout=10
"""

import contextlib
import sys
import tempfile
from pathlib import Path

import atheris
from edits import FLAGS, YAML_WORDS, edited
from fastapi import HTTPException

with atheris.instrument_imports(include=["freshframe.web.yaml_edit", "freshframe.web.saving"]):
    from freshframe.resources.manifests import load_manifests
    from freshframe.web import saving
    from freshframe_inference.protocol import BadInput

HEAD = "apiVersion: freshframe.dev/v1alpha1\nkind: VideoStream\nmetadata: {name: a}\nspec:"
SAMPLES = [
    f"""{HEAD}
  source: {{url: "demo://"}}  # the gate
  zones:
    - name: z  # near
      polygon:
        - [0, 0]
        - [9, 0]
        - [9, 9]
    # far
    - {{name: w, polygon: [[0, 0], [9, 0], [9, 9]]}}
""",
    f'{HEAD} {{source: {{url: "demo://"}}, zones: [], lines: }}',
    f"{HEAD}\r\n  source:\r\n    url: >-\r\n      demo://\r\n",
]
ZONE = {"name": "z", "polygon": [[0, 0], [50, 0], [9, 9]]}
CHANGES = [[], [ZONE], [ZONE | {"dwell": "5s"}, ZONE | {"name": "no"}]]
FOLDER = tempfile.TemporaryDirectory()
FILE = Path(FOLDER.name, "site.yaml")


def check(data: bytes) -> None:
    """Any valid manifest is left alone, or gets those zones and no other change."""
    FILE.write_bytes(text := edited(SAMPLES, (*YAML_WORDS, " # a", "\x85", "\u2028", "🔑"), data))
    try:
        streams = load_manifests([FILE]).streams
    except BadInput:
        return
    for stream in streams[:1]:
        for zones in CHANGES:
            with contextlib.suppress(HTTPException):
                FILE.write_bytes(saving._edited(FILE, text, stream.key, {"zones": zones}))
                saved = load_manifests([FILE]).streams[0]
                assert saved.spec.to_dict() == stream.spec.to_dict() | {"zones": zones}


if __name__ == "__main__":
    atheris.Setup([*sys.argv, *FLAGS], check)
    atheris.Fuzz()
