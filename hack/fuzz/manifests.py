"""Fuzz the reading and checking of manifests, alert rules among them. Needs atheris.

python hack/fuzz/manifests.py -max_total_time=600 -rss_limit_mb=1024 -timeout=10
"""

import json
import sys
import tempfile
from pathlib import Path

import atheris
from edits import FLAGS, YAML_WORDS, edited

with atheris.instrument_imports(include=["freshframe", "freshframe_inference"]):
    from freshframe.resources import checks
    from freshframe.resources.manifests import load_manifests
    from freshframe.resources.masking import masked
    from freshframe_inference.protocol import BadInput

HEAD = "apiVersion: freshframe.dev/v1alpha1\nmetadata: {name: a, labels: {site: yard}}\nkind: "
STREAM = f"""{HEAD}VideoStream
spec:
  source: {{url: "rtsp://u:p@cam/main", transport: DirectTCP}}
  classes: [person]
  classAliases: {{cell phone: person}}
  zones: [{{name: z, polygon: [[0, 0], [90, 0], [90, 90]], dwell: 30s}}]
  lines: [{{name: l, points: [[50, 0], [50, 100]], countSince: 2026-12-20T10:00:00Z}}]
  sinks:
    - {{name: m, mqtt: {{url: "mqtt://b:1883"}}, alerts: true}}
    - {{name: w, webhook: {{url: "http://h/a", headers: {{A: b}}}}, secretRef: {{name: s}}}}
"""
RULE = f"""{HEAD}AlertRule
spec:
  streamSelector: {{site: yard}}
  triggers: [Object, CameraDown]
  zones: [z]
  quietPeriod: 30s
  schedule:
    timeZone: Europe/Berlin
    periods: [{{days: [Mon, Sun], start: 22:00, end: "06:00"}}]
  notify: [{{name: phone, secretRef: {{name: s}}}}]
"""
SAMPLES = [
    STREAM,
    RULE,
    f"{RULE}---\n{STREAM}",
    f"{HEAD}StreamPreset\nspec: {{streamSelector: {{site: yard}}, weight: 2}}\n---\n{STREAM}",
    f"{HEAD}EdgePool\nspec: {{slot: 5s, nodeBandwidth: 30M, pods: {{agent: {{cpu: 1}}}}}}",
    f"{HEAD}InferenceModel\nspec: {{source: {{path: a.onnx}}, labels: [a]}}",
    r'{"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "s", "uid": "\ud83d\udd11"}}',
    "- {apiVersion: v1, kind: Secret, metadata: {name: s}, data: {a: YQ==}, stringData: {b: c}}",
]
FOLDER = tempfile.TemporaryDirectory()
FILE = Path(FOLDER.name, "site.yaml")


def check(data: bytes) -> None:
    """It is refused in a short message, or else all that follows can work with it."""
    FILE.write_bytes(edited(SAMPLES, YAML_WORDS, data))
    try:
        manifests = load_manifests([FILE])
    except BadInput as refusal:
        assert str(FILE) in str(refusal) and len(str(refusal)) < 20_000
        return
    for thing in manifests.objects:
        list(checks.refusals(thing))
        json.dumps(masked(thing))
    for rule in manifests.rules:
        rule.fault(manifests.streams)
    for stream in manifests.streams:
        list(checks.warnings(stream))
        rules = [config for rule in manifests.rules if (config := rule.config(stream))]
        stream.config([], rules).to_json()


if __name__ == "__main__":
    atheris.Setup([*sys.argv, *FLAGS], check)
    atheris.Fuzz()
