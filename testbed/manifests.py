"""Manifests for local runs."""

import yaml

from freshframe.resources import API_VERSION


def resource(kind, name, **spec):
    return {"apiVersion": API_VERSION, "kind": kind, "metadata": {"name": name}, "spec": spec}


def stream(name, url, **spec):
    return resource("VideoStream", name, source={"url": url}, **spec)


def manifest(folder, *documents):
    (folder / "site.yaml").write_text(yaml.safe_dump_all(documents))
    return folder / "site.yaml"
