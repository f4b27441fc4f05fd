"""Fuzz the reading of times, time zones, quantities and hosts, as people type them. Needs atheris.

python hack/fuzz/typed_values.py -max_total_time=600 -rss_limit_mb=1024 -timeout=10
"""

import argparse
import contextlib
import sys
from zoneinfo import ZoneInfo

import atheris
from edits import FLAGS, edited

_FUZZED = ["freshframe.cli", "freshframe.resources.units", "freshframe_inference.protocol"]
with atheris.instrument_imports(include=_FUZZED):
    from freshframe.cli import history_flags, history_source, site_flags, web_flags
    from freshframe_inference.protocol import BadInput
    from freshframe_inference.protocol.time_zones import time_zone

SAMPLES = ["2026-12-20T10:00+01:00", "1h30m", "14d", "500Mi", "Europe/Berlin", "a=500m,4M", "2.5"]
SAMPLES += ["[::1]", "0.0.0.0", "https://*.home.example:8123/"]
WORDS = ("9" * 400, "0001-01-01", "9999-12-31T23:59", "e99", "../", "nan", "٣")
PARSER = argparse.ArgumentParser()
history_source.configure(PARSER)
DEFAULTS = vars(PARSER.parse_args([]))


def check(data: bytes) -> None:
    """Each gives a value or a refusal."""
    text = edited(SAMPLES, WORDS, data).decode(errors="surrogateescape")
    with contextlib.suppress(BadInput):
        time_zone(text)
    with contextlib.suppress(BadInput):
        args = argparse.Namespace(**DEFAULTS | {"since": text})
        history_source.query_of(history_source.filter_of(args, ZoneInfo("Asia/Tokyo")))
    for age, size in ((text, None), (None, text)):
        with contextlib.suppress(BadInput):
            args = argparse.Namespace(history_dir=None, history_max_age=age, history_max_size=size)
            history_flags.settings(args)
    with contextlib.suppress(BadInput):
        site_flags.nodes_of([text], [], 1000)
    for host, sites in ((text, []), (None, [text])):
        with contextlib.suppress(BadInput):
            web_flags.access(argparse.Namespace(host=host, token_file=None, frame_ancestor=sites))
    with contextlib.suppress(argparse.ArgumentTypeError):
        site_flags._frame_rate(text)


if __name__ == "__main__":
    atheris.Setup([*sys.argv, *FLAGS], check)
    atheris.Fuzz()
