"""Run a study's jobs in worker processes on this machine. A job is one case with one seed.

Each worker runs `oidg.study.worker`. A thread of this process sends it one pickled job at a time
through a pipe, and waits for the outcome. If a worker dies, a new one tries its job again.

The process pools of loky and `multiprocessing` are not used, because their workers outlive a killed
parent, and every pending job fails when one worker dies. `multiprocessing` also runs the caller's
script again in each worker.
"""

import os
import pickle
import queue
import subprocess
import sys
from collections.abc import Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from threading import Lock

from oidg.study.cases import Job, Outcome

#: If this many workers die on the same job, the job is taken to be the cause, and fails.
_ATTEMPTS = 2


def run_locally(jobs: Mapping[str, Job], workers: int) -> Generator[tuple[str, Outcome]]:
    """Yield each job's key and outcome as it finishes. Closing the generator ends the workers."""
    pool = [_Worker() for _ in range(min(workers, len(jobs)))]
    idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
    for worker in pool:
        idle.put(worker)

    def run(job: Job) -> Outcome:
        worker = idle.get()
        try:
            return worker.run(job)
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(len(pool))
    try:
        keys = {threads.submit(run, job): key for key, job in jobs.items()}
        for future in as_completed(keys):
            yield keys[future], future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in pool:
            worker.kill_for_good()
        threads.shutdown()
        for worker in pool:
            worker.clear()


class _Worker:
    """A worker process. It is started for its first job, and started again if it has died."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._is_killed = False
        self._lock = Lock()

    def run(self, job: Job) -> Outcome:
        for _ in range(_ATTEMPTS):
            with self._lock:
                if self._is_killed:
                    break
                process = self._process = self._process or _start_process()
            assert process.stdin is not None and process.stdout is not None
            try:
                pickle.dump(job, process.stdin)
                process.stdin.flush()
                outcome: Outcome = pickle.load(process.stdout)
                return outcome
            except (OSError, EOFError, pickle.UnpicklingError):
                self.clear()
        return Outcome(error="The worker died twice on this run. It may be short of memory.")

    def kill_for_good(self) -> None:
        """Kill the process now, and never start another. Any thread may call this."""
        with self._lock:
            self._is_killed = True
            if self._process is not None:
                self._process.kill()

    def clear(self) -> None:
        """Kill the process, close its pipes and wait for it to end."""
        with self._lock:
            process, self._process = self._process, None
        if process is not None:
            process.kill()
            with suppress(OSError), process:
                pass
            process.wait()


def _start_process() -> "subprocess.Popen[bytes]":
    # In a process group of its own, the worker does not receive Ctrl-C. The parent handles that.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "oidg.study.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
