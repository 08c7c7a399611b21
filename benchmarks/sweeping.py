"""Sweeps: ``python benchmarks/sweeping.py [workers] [memory]``."""

from common import CASES, command, main, table


def workers() -> None:
    budgets = ",".join(f"{0.3 + 0.025 * step:.3f}" for step in range(20))
    grid = ["paper-one-uav", "--vary", f"power_budget_w={budgets}", "--layouts", 2, "--figures", "none", "-o", "out"]
    one, two = (command("sweep", *grid, "--workers", count).seconds for count in (1, 2))
    table(["workers, on 40 points", "s", "speed-up"], [(1, one, 1.0), (2, two, one / two)])


def memory() -> None:
    small = [CASES / "one-uav-50s.toml", "--vary", "duration_s=6", "--trials", 20, "--figures", "none", "-o", "out"]
    rows = ((count, *command("sweep", *small, "--repeats", count, "--workers", 2)[:2]) for count in (100, 1000, 3000))
    table(["small points", "s", "MB in the largest process"], rows)


if __name__ == "__main__":
    main([workers, memory])
