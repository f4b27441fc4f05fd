"""Fuzzes a model's metadata, and the naming of files that are no model. Needs atheris.

python hack/fuzz/model_metadata.py -max_total_time=600 -rss_limit_mb=1024 -timeout=10
"""

import io
import sys
import warnings

import atheris

with atheris.instrument_imports(include=["freshframe_inference"]):
    from freshframe_inference.models.impostors import describe
    from freshframe_inference.models.metadata import ModelMetadata
    from freshframe_inference.protocol import MAX_FRAME_SIDE
    from freshframe_inference.protocol.labels import MAX_LABELS

# The parser is Python's own, whose branches the fuzzer cannot see, so it is given the shapes.
FORMS = (
    "%s",
    "[%s]",
    "{%s}",
    "{0: %s}",
    "['%s']",
    "{0: 'a', %s: 'b'}",
    "[64, %s]",
    "[[0.5, 0.5, 0.5], [1.0, 1.0, %s]]",
)
WORDS = ("0x" + "f" * 4000, "9" * 400, "+1j", "1e999", "\\ud800", "True", "(" * 300, "-" * 3000)


def one_input(data: bytes) -> None:
    describe(io.BytesIO(data))
    if not data:
        return
    text = data[1:].decode(errors="ignore").translate(dict(enumerate(WORDS, 1)))
    keys = ("names", "imgsz", "args", "end2end", "fixed_size", "normalisation")
    metadata = ModelMetadata(dict.fromkeys(keys, FORMS[data[0] % len(FORMS)] % text))
    with warnings.catch_warnings(record=True) as printed:
        warnings.simplefilter("always")
        labels, size, normalisation = metadata.labels, metadata.size, metadata.normalisation
    assert not printed
    assert normalisation is None or all(normalisation[1])
    assert labels is None or (0 < len(labels) <= MAX_LABELS and all(map(str.encode, labels)))
    assert size is None or all(type(side) is int and 0 < side <= MAX_FRAME_SIDE for side in size)


if __name__ == "__main__":
    atheris.Setup(sys.argv, one_input)
    atheris.Fuzz()
