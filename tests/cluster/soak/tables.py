"""The soak's figures, as Markdown."""

from collections import defaultdict
from statistics import median


def quarters(samples):
    """The median of each quarter."""
    size = len(samples)
    return [median(samples[part * size // 4 : (part + 1) * size // 4]) for part in range(4)]


def recovery_table(timings, reasons):
    alike = defaultdict(list)
    for timing in timings:
        alike[timing.what].append(timing)
    rows = []
    for what, group in sorted(alike.items()):
        seconds = [timing.seconds for timing in group]
        shown = dict.fromkeys(reason for timing in group for reason in reasons.during(timing))
        rows.append(
            [
                what,
                len(group),
                f"{median(seconds):.1f} s",
                f"{max(seconds):.1f} s",
                ", ".join(shown),
            ]
        )
    return _table(["Fault", "Times", "Median", "Worst", "Not Ready because"], rows)


def memory_table(mebibytes):
    rows = [
        [process, *(f"{size:.1f}" for size in (*quarters(samples), max(samples)))]
        for process, samples in mebibytes.items()
    ]
    return _table(["MiB", "First quarter", "Second", "Third", "Last", "Peak"], rows)


def _table(heading, rows):
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
