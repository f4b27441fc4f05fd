"""Writes the CRDs, the chart's copy of them and docs/reference.md from the pydantic models."""

import argparse
import json
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from freshframe.resources import (
    API_VERSION,
    GROUP,
    VERSION,
    AlertRule,
    EdgePool,
    InferenceModel,
    StreamPreset,
    VideoStream,
)
from freshframe.resources.base import Resource, rules
from freshframe.resources.stream import STREAM_NAME_PATTERN, STREAM_NAME_RULE, StreamSettings

Schema = dict[str, Any]
Told = dict[str, tuple[str, str]]
"""By an object's fields: the kind and the path under which they were first listed."""

ROOT = Path(__file__).resolve().parent.parent
NOTICE = "Generated from operator/freshframe/resources by hack/generate.py. Do not edit."


@dataclass(frozen=True)
class Definition:
    model: type[Resource]
    scope: str
    short_name: str
    columns: list[Schema]

    @property
    def kind(self) -> str:
        return self.model.__name__

    @property
    def plural(self) -> str:
        return f"{self.kind.lower()}s"


def column(name: str, kind: str, path: str, wide: bool = False) -> Schema:
    return {"name": name, "type": kind, "jsonPath": path} | ({"priority": 1} if wide else {})


_READY = '.status.conditions[?(@.type=="Ready")]'
DEFINITIONS = (
    Definition(
        VideoStream,
        "Namespaced",
        "vstream",
        [
            column("Status", "string", f"{_READY}.reason"),
            column("Node", "string", ".status.assignment.node"),
            column("Model", "string", ".status.assignment.model"),
            column("Resolution", "integer", ".status.assignment.resolution"),
            column("Policy", "string", ".status.assignment.policy"),
            column("CPU", "string", ".status.assignment.cpu"),
            column("Bandwidth", "string", ".status.assignment.bandwidth"),
            column("FPS", "number", ".status.measured.fps"),
            column("Accuracy", "number", ".status.measured.accuracy"),
            column("AoPI", "number", ".status.measured.aopiSeconds"),
            column("Pool", "string", ".spec.pool", wide=True),
            column("Message", "string", f"{_READY}.message", wide=True),
        ],
    ),
    Definition(
        AlertRule,
        "Namespaced",
        "arule",
        [
            column("Status", "string", f"{_READY}.reason"),
            column("Streams", "integer", ".status.matched"),
            column("Armed", "integer", ".status.armed"),
            column("Delivery", "string", '.status.conditions[?(@.type=="Delivering")].reason'),
            column("Message", "string", f"{_READY}.message", wide=True),
        ],
    ),
    Definition(StreamPreset, "Namespaced", "spreset", []),
    Definition(
        InferenceModel,
        "Cluster",
        "imodel",
        [
            column("Task", "string", ".spec.task"),
            column("Format", "string", ".spec.format"),
            column("Strength", "integer", ".spec.strength"),
        ],
    ),
    Definition(
        EdgePool,
        "Cluster",
        "epool",
        [
            column("Streams", "integer", ".status.streams"),
            column("Waiting", "integer", ".status.waiting"),
            column("Floor%", "integer", ".spec.minAccuracyPercent"),
            column("Accuracy", "number", ".status.longTermAccuracy"),
            column("Queue", "number", ".status.queue"),
            column("AoPI", "number", ".status.predictedAopiSeconds"),
            column("Gap%", "number", ".status.boundGapPercent"),
        ],
    ),
)


def structural(schema: Schema, definitions: Schema) -> Schema:
    """Pydantic's JSON Schema in the subset that the API server takes: no references or nulls."""
    schema = dict(schema)
    if options := schema.pop("anyOf", None):
        (only,) = (option for option in options if option != {"type": "null"})
        return structural(only | schema, definitions)
    if reference := schema.pop("$ref", None):
        return structural(definitions[reference.rpartition("/")[2]] | schema, definitions)

    schema.pop("title", None)
    if "const" in schema:
        schema["enum"] = [schema.pop("const")]
    if "description" in schema:
        schema["description"] = " ".join(schema["description"].split())
    if schema.get("x-kubernetes-int-or-string"):
        schema["anyOf"] = [{"type": "integer"}, {"type": "string"}]
    if schema.get("additionalProperties") is False:
        del schema["additionalProperties"]
    for key in ("items", "additionalProperties"):
        if key in schema:
            schema[key] = structural(schema[key], definitions)

    default = schema.pop("default", None)
    if fields := schema.get("properties"):
        fields = schema["properties"] = {k: structural(v, definitions) for k, v in fields.items()}
        if default is not None and any("default" in field for field in fields.values()):
            schema["default"] = {}  # the API server fills in the fields' own
            if "x-kubernetes-validations" in schema:  # but checks a rule before it has
                schema["default"] = {k: f["default"] for k, f in fields.items() if "default" in f}
    elif default not in (None, "", [], {}):
        schema["default"] = default
    return schema


def resource_schema(model: type[Resource]) -> Schema:
    whole = model.model_json_schema()
    definitions = whole.pop("$defs")
    whole["properties"] |= {
        "apiVersion": {"type": "string"},
        "kind": {"type": "string"},
        "metadata": {"type": "object"},
    }
    schema = structural(whole, definitions)
    if model is VideoStream:
        schema |= rules((f"self.metadata.name.matches('{STREAM_NAME_PATTERN}')", STREAM_NAME_RULE))
    if model is StreamPreset:  # it gives only what it spells out
        spec = schema["properties"]["spec"]
        for field in (spec, *spec["properties"].values()):
            field.pop("default", None)
    return schema


def crd(definition: Definition) -> Schema:
    schema = resource_schema(definition.model)
    age = column("Age", "date", ".metadata.creationTimestamp")
    version: Schema = {"name": VERSION, "served": True, "storage": True}
    if "status" in schema["properties"]:
        version["subresources"] = {"status": {}}
    version["additionalPrinterColumns"] = [*definition.columns, age]
    version["schema"] = {"openAPIV3Schema": schema}
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {
            "name": f"{definition.plural}.{GROUP}",
            # Deleting a definition would delete every resource of its kind.
            "annotations": {"helm.sh/resource-policy": "keep"},
        },
        "spec": {
            "group": GROUP,
            "scope": definition.scope,
            "names": {
                "kind": definition.kind,
                "plural": definition.plural,
                "singular": definition.kind.lower(),
                "shortNames": [definition.short_name],
                "categories": ["freshframe"],
            },
            "versions": [version],
        },
    }


def type_name(schema: Schema) -> str:
    if "enum" in schema:
        return ", ".join(f"`{value}`" for value in schema["enum"])
    if schema.get("x-kubernetes-int-or-string"):
        return "quantity"
    if "items" in schema:
        most = f"up to {schema['maxItems']} " if "maxItems" in schema else ""
        return f"list of {most}({type_name(schema['items'])})".replace("(object)", "objects")
    if "additionalProperties" in schema:
        return f"map to {type_name(schema['additionalProperties'])}"
    if "minimum" in schema and "maximum" in schema:
        return f"{schema['type']}, {schema['minimum']} to {schema['maximum']}"
    return str(schema["type"])


def field_rows(schema: Schema, kind: str, told: Told, prefix: str = "") -> Iterator[str]:
    """An object whose fields have been listed before refers to that place."""
    for name, field in schema["properties"].items():
        inner, path = field.get("items", field), f"{prefix}{name}"
        parts = json.dumps([inner.get("properties"), inner.get("required")])
        first = told.setdefault(parts, (kind, path)) if "properties" in inner else (kind, path)
        default = "required" if name in schema.get("required", ()) else ""
        if field.get("default", {}) != {} and "properties" not in field:
            default = f"`{json.dumps(field['default'])}`".replace('"', "")
        checks = inner.get("x-kubernetes-validations", ()) if "properties" in inner else ()
        words = [field.get("description", ""), *(f"Rule: {rule['message']}." for rule in checks)]
        if is_repeat := first != (kind, path):
            owner = "" if first[0] == kind else f"a {first[0]}'s "
            words.append(f"Fields as in {owner}`{first[1]}`.")
        meaning = " ".join(words).replace("|", "\\|")
        yield f"| `{path}` | {type_name(field)} | {default} | {meaning} |"
        if "properties" in inner and not is_repeat:
            yield from field_rows(inner, kind, told, f"{path}{'[]' if 'items' in field else ''}.")


def reference() -> str:
    told: Told = {}
    lines = [
        f"<!-- {NOTICE} -->",
        "# Resource reference",
        "",
        f"All kinds are in `{API_VERSION}`. `kubectl get freshframe` lists them all, and",
        "`kubectl explain` prints the same descriptions. A field of an optional object is required",
        "only if that object is given.",
    ]
    for definition in DEFINITIONS:
        schema = resource_schema(definition.model)
        scope = "Namespaced" if definition.scope == "Namespaced" else "Cluster-scoped"
        lines += ["", f"## {definition.kind}", ""]
        lines += [f"{schema['description']} {scope}; short name `{definition.short_name}`."]
        for rule in schema.get("x-kubernetes-validations", ()):
            lines += ["", f"Rule: {rule['message']}."]
        if definition.model is StreamPreset:
            spec = schema["properties"]["spec"]
            shared = [field.alias for field in StreamSettings.model_fields.values()]
            names = ", ".join(f"`{name}`" for name in shared)
            lines += ["", f"{spec['description']} As in a VideoStream, it may give {names}."]
            spec["properties"] = {k: v for k, v in spec["properties"].items() if k not in shared}
        for part in ("spec", "status"):
            if part in schema["properties"]:
                lines += ["", f"### {definition.kind} {part}", ""]
                lines += ["| Field | Type | Default | Meaning |", "|---|---|---|---|"]
                lines += field_rows(schema["properties"][part], definition.kind, told)
    return "\n".join(lines) + "\n"


def generated_files() -> dict[str, str]:
    files = {"docs/reference.md": reference()}
    for definition in DEFINITIONS:
        unshared = json.loads(json.dumps(crd(definition)))  # or YAML would use anchors
        text = f"# {NOTICE}\n{yaml.safe_dump(unshared, sort_keys=False, width=100)}"
        files[f"crds/{definition.plural}.yaml"] = text
        files[f"helm/freshframe/files/crds/{definition.plural}.yaml"] = text
    return files


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="write nothing; fail on a difference")
    parser.add_argument("--root", type=Path, default=ROOT, help="the checkout")
    args = parser.parse_args()
    stale = False
    for name, text in generated_files().items():
        path = args.root / name
        if path.exists() and path.read_text() == text:
            continue
        if args.check:
            print(f"{name} is out of date: run hack/generate.py", file=sys.stderr)
            stale = True
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
    return int(stale)


if __name__ == "__main__":
    raise SystemExit(main())
