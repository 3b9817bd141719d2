"""One way to run tasks: in this process, in local processes, or on a Dask cluster."""

import os
import signal
import tempfile
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, chdir, closing, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from operator import length_hint
from pathlib import Path
from typing import Any, TypeVar

from radar_safe.support.errors import RadarSafeError, collect_warnings
from radar_safe.support.threads import one_thread

Task = TypeVar("Task")
Result = TypeVar("Result")
Progress = Callable[[int, int], None]

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
TASKS_PER_WORKER = 3  # in flight: keeps workers busy behind a slow task, and memory flat
MAX_DEATHS = 3  # of local workers, with no result in between
WATCH_PERIOD_S = 0.5
CONNECT_TIMEOUT_S = 10.0
NO_WORKER_TIMEOUT_S = 60.0

# The working folder, warning filters and thread limits belong to a whole process, and a Dask worker has many threads.
_WORKER_LOCK = threading.Lock()


@dataclass
class _Outcome:
    result: Any
    error: RadarSafeError | None
    warned: list[Warning]


_Call = Callable[[], _Outcome]


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Generator[Result, None, None]:
    """Yield `function(task)` for each task, in order, wherever it ran.

    Tasks are drawn a few at a time, and each computes on one thread. Errors and each distinct warning surface here.
    The task of a worker that dies runs again, so it must be safe to repeat. The total in `progress` needs `len(tasks)`.
    """
    if jobs < 1:
        raise RadarSafeError("jobs", f"is {jobs}", "Give 1 or more")
    if scheduler is not None and jobs != 1:
        raise RadarSafeError("jobs", "was given with a scheduler, whose workers set the number", "Leave one out")
    total = length_hint(tasks)
    calls = (partial(_run, function, task) for task in tasks)
    with ExitStack() as stack:
        if scheduler is not None:
            client = stack.enter_context(closing(_connect(scheduler)))
            outcomes = _on_cluster(calls, client, scheduler)
        elif jobs == 1 or total == 1:
            outcomes = (call() for call in calls)
        else:
            outcomes = stack.enter_context(closing(_in_processes(calls, min(jobs, total or jobs))))
        if progress:
            progress(0, total)
        seen: set[str] = set()
        for done, outcome in enumerate(outcomes, 1):
            for warning in outcome.warned:
                if str(warning) not in seen:
                    seen.add(str(warning))
                    warnings.warn(warning, stacklevel=2)
            if outcome.error:
                raise outcome.error
            yield outcome.result
            if progress:
                progress(done, max(total, done))


def _run(function: Callable[[Any], Any], task: Any) -> _Outcome:
    result, error = None, None
    with one_thread(), collect_warnings() as warned:
        try:
            result = function(task)
        except RadarSafeError as refusal:
            error = refusal
    return _Outcome(result, error, warned)


def _in_processes(calls: Iterator[_Call], jobs: int) -> Generator[_Outcome, None, None]:
    """Fresh processes from loky, which unlike `multiprocessing` does not run the caller's script again in each."""
    from loky import BrokenProcessPool, ProcessPoolExecutor

    # loky takes a late import of torch for a leak and replaces the worker, which loses no task.
    warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while", module="loky")
    pending = deque(islice(calls, TASKS_PER_WORKER * jobs))
    deaths = 0
    while pending:
        executor = ProcessPoolExecutor(jobs, initializer=_serve, initargs=(os.getpid(),), env=ONE_THREAD)
        try:
            futures = deque(map(executor.submit, pending))
            while pending:
                yield futures.popleft().result()
                pending.popleft()
                deaths = 0
                if call := next(calls, None):
                    pending.append(call)
                    futures.append(executor.submit(call))
        except BrokenProcessPool as error:
            deaths += 1
            if deaths == MAX_DEATHS:
                cause = "worker processes keep dying, perhaps for lack of memory"
                raise RadarSafeError("jobs", cause, "Use fewer jobs") from error
        finally:
            executor.shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """Make a worker ignore Ctrl-C, and end with its parent. On Windows `getppid` does not show that end."""
    import psutil

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(WATCH_PERIOD_S)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _connect(address: str) -> Any:
    """A client of an existing Dask cluster."""
    try:
        from distributed import Client
    except ImportError as error:
        remedy = 'Install the cluster extra: pip install ".[cluster]" in the radar-safe folder'
        raise RadarSafeError(address, "a scheduler needs Dask, which is not installed", remedy) from error
    try:
        return Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        remedy = "Start one with `dask scheduler`, and give the address it prints, such as tcp://127.0.0.1:8786"
        raise RadarSafeError(address, "no Dask scheduler answers there", remedy) from error


def _on_cluster(calls: Iterator[_Call], client: Any, address: str) -> Iterator[_Outcome]:
    """Dask's scheduler itself hands a lost worker's tasks to the others."""
    from concurrent.futures import CancelledError

    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    futures: deque[Any] = deque()
    try:
        while True:
            capacity = TASKS_PER_WORKER * max(len(client.nthreads()), 1)
            for call in islice(calls, max(capacity - len(futures), 0)):
                # Bound into one callable, so that Dask does not search the task's lists and strings for its own keys.
                futures.append(client.submit(partial(_on_worker, call, str(Path.cwd())), pure=False))
            if not futures:
                return
            yield _wait_for(futures.popleft(), client, address)
    except KilledWorker as error:
        cause = "workers keep dying on one task, perhaps for lack of memory"
        raise RadarSafeError(address, cause, "See their logs") from error
    except ImportError as error:
        remedy = "Install the same radar-safe on the scheduler and every worker"
        raise RadarSafeError(address, f"a worker lacks a package ({error})", remedy) from error
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise RadarSafeError(address, "the scheduler went away", "Start it and run this again") from error


def _wait_for(future: Any, client: Any, address: str) -> _Outcome:
    """A task may take any time, as long as the cluster has workers."""
    last_seen = time.monotonic()
    while True:
        try:
            future.exception(timeout=1)  # waits for the task; fetching its result may take longer
            return future.result(timeout=NO_WORKER_TIMEOUT_S)
        except TimeoutError:
            if future.status == "error":
                raise
        if client.nthreads():
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > NO_WORKER_TIMEOUT_S:
            raise RadarSafeError(address, "has no workers", f"Start some with `dask worker {address}`")


def _on_worker(call: _Call, folder: str) -> _Outcome:
    """Run in the caller's folder, so that relative paths mean the same. If it is missing, use an empty one."""
    with _WORKER_LOCK, ExitStack() as stack:
        os.environ.update(ONE_THREAD)  # for libraries that the task has yet to import
        if not Path(folder).is_dir():
            folder = stack.enter_context(tempfile.TemporaryDirectory())
        stack.enter_context(chdir(folder))
        return call()
