"""Plays the labelled scenes live, and holds their F1 against that of `analyze` in scores.json.

Run as `python -m benchmarks.watching.against_live`, alone on the machine that fitted the costs.
"""

import json
from concurrent.futures import ThreadPoolExecutor

from benchmarks.watching import score, scoring
from benchmarks.watching.scenes import LABELLED, scene
from benchmarks.watching.testbed import Setup, record


def main() -> None:
    parser = score.arguments(__doc__)
    parser.add_argument("--share", action="append", choices=score.SHARES)
    args = parser.parse_args()
    data, shares = args.data.resolve(), args.share or ["ample", "little"]
    table = json.loads(score.TABLE.read_text())

    def row(name: str) -> str:
        played = scene(name, data, args.out.absolute())
        setups = [Setup(score.SHARES[share], {"classes": [*played.classes]}) for share in shares]
        seconds, model = len(played.labels) / played.fps, data / "models/yolox_nano.onnx"
        cells = []
        for share, run in zip(shares, record(played.clip, seconds, model, setups), strict=True):
            live = scoring.score(run.results, played.labels, played.fps, played.ignored).f1
            cells.append(
                f"{live:.3f} on {1000 * run.worker_cores:.0f}m, {table[share][name]['f1']:.3f}"
            )
        return f"| {name} | {' | '.join(cells)} |"

    print("| Scene | " + " | ".join(f"{share}: live, analyzed" for share in shares) + " |")
    with ThreadPoolExecutor(args.jobs) as pool:
        for line in pool.map(row, args.scene or LABELLED):
            print(line, flush=True)


if __name__ == "__main__":
    main()
