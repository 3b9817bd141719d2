import os
import socket
import subprocess
import sys

import pytest

from radar_safe import RadarSafeError, RadarSafeWarning
from radar_safe.support import tasks as parallel
from radar_safe.support.errors import warn
from radar_safe.support.tasks import run_tasks


@pytest.mark.parametrize("jobs", [1, 2])
def test_results_warnings_and_errors_arrive_in_task_order(jobs):
    def square(number):
        warn(f"parity {number % 2}")
        if number == 20:
            warn("last words")
            raise RadarSafeError("a file", "is bad", "Mend it")
        return number**2

    results, steps = [], []
    with pytest.warns(RadarSafeWarning) as caught, pytest.raises(RadarSafeError, match=r"a file: is bad\. Mend it"):
        results.extend(run_tasks(square, range(30), jobs=jobs, progress=lambda *step: steps.append(step)))
    assert results == [number**2 for number in range(20)]
    assert [str(each.message) for each in caught] == ["parity 0", "parity 1", "last words"]
    assert steps == [(done, 30) for done in range(21)]


def test_workers_draw_few_tasks_ahead_and_compute_on_one_thread(monkeypatch):
    def threads(_):
        import numpy  # noqa: F401
        from threadpoolctl import threadpool_info

        return {library["num_threads"] for library in threadpool_info()}

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    tasks = iter(range(1000))
    results = run_tasks(threads, tasks, jobs=2)
    assert next(results) <= {1}
    results.close()
    assert next(tasks) == 2 * parallel.TASKS_PER_WORKER


def test_a_killed_local_worker_loses_and_doubles_nothing(tmp_path):
    def die_once(number):
        if number == 7 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(9)
        return number

    assert list(run_tasks(die_once, range(20), jobs=2)) == list(range(20))
    assert (tmp_path / "died").exists()


def test_a_task_that_always_kills_its_worker_is_an_error():
    with pytest.raises(RadarSafeError, match="keep dying"):
        list(run_tasks(os._exit, [9, 9], jobs=2))


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text("from radar_safe.support.tasks import run_tasks\nprint(list(run_tasks(abs, [-1, -2], jobs=2)))")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (done.stdout.strip(), done.stderr) == ("[1, 2]", "")


def test_a_worker_ends_with_its_parent_though_getppid_never_changes():
    """As on Windows. Here the process that the worker serves is not the one that started it."""
    code = "import sys, time; from radar_safe.support.tasks import _serve; _serve(int(sys.argv[1])); print(flush=True)"
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as parent:
        command = [sys.executable, "-c", f"{code}; time.sleep(60)", str(parent.pid)]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as worker:
            worker.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                worker.wait(0.2)
            parent.kill()
            assert worker.wait(30) == 1


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(RadarSafeError, match=r"\[cluster\]"):
        list(run_tasks(abs, [1], scheduler="tcp://127.0.0.1:1"))


def test_an_unreachable_scheduler_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(RadarSafeError, match=f"{address}: no Dask scheduler answers"):
            list(run_tasks(abs, [1], scheduler=address))


@pytest.mark.parametrize("options", [{"jobs": 0}, {"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}])
def test_impossible_jobs_are_refused(options):
    with pytest.raises(RadarSafeError, match="jobs"):
        list(run_tasks(abs, [1], **options))
