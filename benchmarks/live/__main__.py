"""Find the best fixed settings, run every round, and print the tables of docs/benchmarks.md.

What `--out` already holds is not run again, so a run that was cut off goes on where it stopped.
"""

import argparse
import itertools
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from benchmarks.live import tables
from benchmarks.live.scoring import Judged, Score
from benchmarks.live.search import best_of, search
from benchmarks.live.testbed import Recording, path_of, record
from benchmarks.live.truth import truth_of
from benchmarks.live.workload import (
    CELLS,
    FIRST_MINUTE,
    FLOOR_CELLS,
    FLOOR_SITE,
    ROUNDS,
    SECONDS,
    Cell,
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("FRESHFRAME_TEST_DATA", "../shared/data")
    )
    parser.add_argument("--out", type=Path, default="out/live")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--score-only", action="store_true", help="start no further repeat")
    args = parser.parse_args()
    if not args.data.is_dir():
        parser.error(f"{args.data} is no folder; docs/benchmarks.md lists the files that it needs")
    data, out = args.data.resolve(), args.out.absolute()
    out.mkdir(parents=True, exist_ok=True)
    cameras = {camera.name: camera for cell in CELLS for camera in cell.site.cameras}
    truths = {name: truth_of(camera, data, out) for name, camera in cameras.items()}

    def judged(cell: Cell, folder: Path) -> Judged:
        return Judged(Recording.load(path_of(cell, folder)), cell.site, truths)

    def trial(cells: Sequence[Cell]) -> dict[Cell, Score]:
        record(cells, FIRST_MINUTE[1], data, out, out / "search")
        return {cell: judged(cell, out / "search").score(FIRST_MINUTE) for cell in cells}

    tried = search((cell for cell in CELLS if cell.contender.resolutions), trial)
    chosen = {cell: cell for cell in CELLS}
    chosen |= {cell: replace(cell, resolution=best_of(scores)) for cell, scores in tried.items()}
    folders = [out / f"repeat-{number + 1}" for number in range(args.repeats)]
    if not args.score_only:
        for folder, cells in itertools.product(folders, ROUNDS):
            record([chosen[cell] for cell in cells], SECONDS, data, out, folder)
        record(FLOOR_CELLS, FLOOR_SITE.seconds, data, out, *folders)
    runs = {
        cell: {
            f.name: judged(chosen[cell], f) for f in folders if path_of(chosen[cell], f).exists()
        }
        for cell in CELLS
    }
    print(tables.search(tried), *tables.Tables(runs).all(data, out), sep="\n\n")


if __name__ == "__main__":
    main()
