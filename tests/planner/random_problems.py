"""Seeded problems that use every field, awkward values included."""

import numpy as np

from freshframe.planner import Activity, Node, Option, Placement, Policy, Problem, Stream


def random_problem(seed, decades=1.0):
    """A third each are the paper's model, live, and a mixture. `decades` widens every range."""
    random = np.random.default_rng(seed)
    own, agents = np.random.default_rng([seed, 1]), np.random.default_rng([seed, 2])
    kind = ("paper", "live", "mixed")[seed % 3]
    names = [f"n{i}" for i in range(random.choice([0, 1, 2, 2, 3, 3, 5, 15]))]

    def around(value):
        return value * 10 ** random.uniform(-decades, decades)

    def sometimes(value, otherwise=None, chance=0.25):
        return value if random.random() < chance else otherwise

    def make_stream(index):
        paced = kind == "live" or (kind == "mixed" and random.random() < 0.5)
        options = [
            Option(
                model="m",
                resolution=side + 1,
                accuracy=sometimes(random.choice([0, 1, 1e-4]), random.random(), 0.15),
                bits=around(1e5),
                work=around(0.01),
                variation=1 if kind == "paper" else random.choice([0, 0.1, 0.5, 1, 3]),
                error_run_seconds=0 if kind == "paper" else sometimes(around(1), 0),
            )
            for side in range(sometimes(0, random.integers(1, 6), 0.03))
        ]
        policies = list(Policy)[: 2 if kind == "paper" else 3]
        previous = Placement(
            node=random.choice([*names, "gone"]),
            model="m",
            resolution=int(random.integers(1, 7)),
            policy=Policy.FCFS,
            bandwidth=around(1e6),
            compute=sometimes(0, around(0.1), 0.1),
        )
        activity = Activity(
            share=own.choice([0, 1, own.random()]),
            drift_rate=own.choice([0, 0.1, 50]),
            frame_work=own.choice([0, 0.001]),
        )
        return Stream(
            name=f"s{index}",
            options=options,
            policies=[p for p in policies if random.random() < 0.6] or policies,
            weight=sometimes(min(max(around(1), 1e-6), 1e6), 1),
            min_accuracy=sometimes(random.random()),
            frame_rate=random.choice([1, 10, 30]) if paced else None,
            activity=activity if paced and own.random() < 0.4 else None,
            agent_node=agents.choice([*names, "gone"]) if paced and agents.random() < 0.4 else None,
            max_threads=[1, 1, 4][index % 3] if paced else 1,
            parallelism=[1, 1, 1.8][index % 3] if paced else 1,
            fixed_delay_seconds=sometimes(0.004, 0),
            compute_overhead=0 if kind == "paper" else sometimes(0.003, 0, 0.7),
            max_compute=None if kind == "paper" else sometimes(around(0.1)),
            memory=sometimes(int(random.integers(1, 4)), 0, 0.5),
            allowed_nodes=sometimes([name for name in names if random.random() < 0.5]),
            previous=sometimes(previous, chance=0.5),
        )

    nodes = [
        Node(
            name=name,
            bandwidth=sometimes(0, around(3e6), 0.07),
            compute=sometimes(0, around(0.3), 0.07),
            speed=sometimes(random.uniform(0.3, 3), 1),
            memory=sometimes(int(random.integers(0, 8))),
            slots=sometimes(int(random.integers(0, 5))),
            quota_period_seconds=sometimes(0.1, chance=0.5),
        )
        for name in names
    ]
    return Problem(
        nodes=nodes,
        streams=[make_stream(i) for i in range(random.choice([0, 1, 2, 3, 5, 8, 14]))],
        queue=sometimes(0, around(3)),
        compute_grain=0 if kind == "paper" else sometimes(0, 0.01),
        headroom=sometimes(1, 1.5),
    )
