"""Each test runs in a fresh process, since the tests' own have threads and so never fork."""

import subprocess
import sys
import textwrap

import pytest

from helpers import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

PRELUDE = f"""
import os, sys, time, warnings, multiprocessing, threading, pytest
sys.path.insert(0, {str(ROOT / "tests")!r})
from aircomp.models import InputError, InputWarning
from aircomp.models.support import parallel
from aircomp.models.support.parallel import in_parallel
parallel.usable_cores = lambda: 3
forks = []
os.register_at_fork(after_in_parent=lambda: forks.append(1))
"""


def run(program):
    done = subprocess.run(
        [sys.executable, "-c", PRELUDE + textwrap.dedent(program)], capture_output=True, text=True, timeout=200
    )
    assert (done.returncode, done.stderr) == (0, "")


def test_answers_warnings_and_errors_come_in_order_from_other_processes():
    run("""
        class Local:
            __reduce__ = None
        own = Local()
        jobs = [lambda n=n: (time.sleep(0.1 * (n == 0)), n, os.getpid(), own) for n in range(7)]
        _, numbers, processes, objects = zip(*in_parallel(jobs, shared=[own]))
        assert numbers == tuple(range(7)) and os.getpid() not in processes and set(objects) == {own}

        def refuses():
            warnings.warn("odd", InputWarning)
            raise InputError("bad")
        with pytest.warns(InputWarning, match="odd"), pytest.raises(InputError) as caught:
            list(in_parallel([refuses, lambda: time.sleep(100)]))
        assert str(caught.value) == "bad" and not multiprocessing.active_children()

        with pytest.raises(MemoryError):
            list(in_parallel([lambda: os.kill(os.getpid(), 9), lambda: time.sleep(100)]))
        assert not multiprocessing.active_children()
    """)


def test_jobs_stay_in_a_process_that_has_other_threads_or_is_a_worker():
    run("""
        import _thread
        def stays():
            return set(in_parallel([os.getpid] * 3)) == {os.getpid()}
        assert not stays() and all(in_parallel([stays] * 2))
        done = threading.Event()
        (thread := threading.Thread(target=done.wait)).start()
        assert stays()
        done.set(), thread.join()
        _thread.start_new_thread(time.sleep, (100,))  # As a library's own thread, it is not listed.
        assert stays()
    """)


def test_no_result_depends_on_the_cores():
    run("""
        from aircomp import scenarios, simulator, studies
        from helpers import small_plan
        made, world = small_plan(2), scenarios.load_conditions("rural")
        def everything():
            before = len(forks)
            result = simulator.simulate(made, world, trials=600)
            compared = studies.compare({"mine": made}, baselines=True, trials=600)
            assert all(each.scenario == made.scenario for each in compared.plans.values())
            traded = studies.frontier(made.scenario)
            paths = [each.positions_m.tolist() for each in traded.plans]
            found = result, simulator.diagnose(made, world, result), compared.rows, traded.points, paths
            return found, len(forks) - before
        on_three, forked = everything()
        parallel.usable_cores = lambda: 1
        assert forked > 10 and everything() == (on_three, 0)
    """)
