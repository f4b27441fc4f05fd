"""Fuzzes the reading of label files. Needs atheris.

python hack/fuzz/label_files.py -max_total_time=600 -rss_limit_mb=1024 -timeout=10
"""

import json
import sys

import atheris

with atheris.instrument_imports(include=["freshframe_inference", "yaml"]):
    import yaml  # noqa: F401 (imported here so that its branches are seen)

    from freshframe_inference.protocol.labels import MAX_LABELS, parse_labels

STARTS = (
    b"",
    b"0 person\n1 car\n",
    b"person,1\ncar,2\n",
    b"names:\n  0: person\n",
    b"names: [person, ",
    b'{"id2label": {"0": "person"',
    b"item { id: 1 name: 'person' }\nitem {",
    b"\xff\xfe",
)


def one_input(data: bytes) -> None:
    try:
        labels = parse_labels(STARTS[data[0] % len(STARTS)] + data[1:] if data else b"")
    except ValueError as error:
        assert "\n" not in str(error) and len(str(error)) < 500
        return
    assert 0 < len(labels) <= MAX_LABELS
    assert all(name.encode() and name == name.strip() for name in labels)
    assert parse_labels(json.dumps(labels, ensure_ascii=False).encode()) == labels


if __name__ == "__main__":
    atheris.Setup(sys.argv, one_input)
    atheris.Fuzz()
