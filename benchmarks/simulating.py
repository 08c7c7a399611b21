"""The simulator: ``python benchmarks/simulating.py [memory] [rate] [vectors]``."""

import tempfile
from pathlib import Path

from common import FOREIGN_PLAN, command, main, seconds, table

TRIALS = 20_000


def rate() -> None:
    import numpy as np

    from aircomp.scenarios import load_conditions, load_plan
    from aircomp.simulator import simulate

    plan = load_plan(FOREIGN_PLAN)
    mild = load_conditions("mild")
    rng = np.random.default_rng(0)
    rural, adaptive = load_conditions("rural"), load_conditions(["rural", "adaptive"])
    symbols = TRIALS * sum(link.power_w.size for link in plan.links)
    numpy_rate = 2e7 / seconds(lambda: [rng.standard_normal(200_000, dtype=np.float32) for _ in range(200)])
    rates = {
        "NumPy alone: complex float32 normals on one core": numpy_rate,
        "the paper's world": symbols / seconds(lambda: simulate(plan, trials=TRIALS)),
        "the same on one core": symbols / seconds(lambda: simulate(plan, trials=TRIALS, threads=1)),
        "Rician fading, phase error and dropout": symbols / seconds(lambda: simulate(plan, mild, trials=TRIALS)),
        "the rural preset, inverting": symbols / 4 / seconds(lambda: simulate(plan, rural, trials=TRIALS // 4)),
        "the same, adaptive": symbols / 4 / seconds(lambda: simulate(plan, adaptive, trials=TRIALS // 4)),
    }
    rows = ((name, each / 1e6, each / numpy_rate, rates["the paper's world"] / each) for name, each in rates.items())
    table(["work", "million symbols a second", "of NumPy's rate", "times the plain run"], rows)


def vectors() -> None:
    import tracemalloc

    import numpy as np

    from aircomp.scenarios import load_plan
    from aircomp.simulator import Uplink

    uplink, rng = Uplink(load_plan(FOREIGN_PLAN)), np.random.default_rng(0)
    values = rng.standard_normal((20, 1_000_000))
    drawing_s = seconds(lambda: rng.standard_normal(values.shape))
    sending_s = seconds(lambda: uplink.aggregate(0, values))
    tracemalloc.start()
    uplink.aggregate(0, values)
    row = sending_s, sending_s / drawing_s, tracemalloc.get_traced_memory()[1] / values.nbytes
    table(["20 devices, a million values each: s", "times drawing as many normals", "memory, over the input's"], [row])


def memory() -> None:
    with tempfile.TemporaryDirectory() as folder:
        traffic = Path(folder) / "traffic.toml"
        traffic.write_text('[traffic]\narrivals = "poisson"\ninterval_s = 3')
        jobs = {
            "10,000 trials": ["--trials", 10_000],
            "1,000,000 trials": ["--trials", 1_000_000],
            "20 trials of 1,000 laps of traffic": ["--conditions", traffic, "--laps", 1000],
            "20 trials of 10,000 laps of traffic": ["--conditions", traffic, "--laps", 10_000],
        }
        rows = ((name, *command("simulate", FOREIGN_PLAN, *options)[:2]) for name, options in jobs.items())
        table(["`aircomp simulate`", "s", "MB"], rows)
    table(["command", "s"], [("`aircomp --help`", command("--help", repeats=5).seconds)])


if __name__ == "__main__":
    main([memory, rate, vectors])  # In this order, since a child process starts from its parent's peak memory.
