"""Removes from an OCI layout what earlier builds left: unnamed images, and their blobs."""

import json
import sys
from pathlib import Path


def prune(layout: Path) -> None:
    index = json.loads((layout / "index.json").read_text())
    index["manifests"] = [entry for entry in index["manifests"] if entry.get("annotations")]
    (layout / "index.json").write_text(json.dumps(index))

    unused = {f"sha256:{blob.name}": blob for blob in (layout / "blobs/sha256").iterdir()}
    manifests = [json.loads(unused[entry["digest"]].read_text()) for entry in index["manifests"]]
    parts = [part for manifest in manifests for part in (manifest["config"], *manifest["layers"])]
    for part in (*index["manifests"], *parts):
        unused.pop(part["digest"], None)
    for blob in unused.values():
        blob.unlink()


if __name__ == "__main__":
    prune(Path(sys.argv[1]))
