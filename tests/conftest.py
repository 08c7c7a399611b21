import os
import signal

for library in ("OMP", "OPENBLAS", "MKL"):  # Before NumPy loads: the tests already run on every core.
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")

if "PYTEST_XDIST_WORKER" in os.environ and hasattr(os, "sched_setaffinity"):
    # For the same reason each worker keeps to one core, so that nothing starts further threads.
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[int(os.environ["PYTEST_XDIST_WORKER"].removeprefix("gw")) % len(cores)]})

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

pytest.register_assert_rewrite("helpers")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _a_short_long_run(request, monkeypatch):
    """Judging sites would take most of the time of many tests that never read the outcome."""
    if not request.node.get_closest_marker("judges_sites"):
        monkeypatch.setattr("aircomp.simulator.long_run._REPEATS", (2,))
        monkeypatch.setattr("aircomp.simulator.long_run._FEWEST_DRAWS", 50)
        monkeypatch.setattr("aircomp.simulator.long_run._DEVICE_TASKS_A_ROUND", 1e4)


@pytest.fixture
def ctrl_c():
    """Let SIGINT interrupt, as at a terminal. A shell starts its background jobs with that signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def small_toml(tmp_path):
    from helpers import SMALL_TOML

    (tmp_path / "small.toml").write_text(SMALL_TOML)
    return tmp_path / "small.toml"
