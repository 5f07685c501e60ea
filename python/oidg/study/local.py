"""Run jobs on this machine's cores.

The workers of loky and of `multiprocessing` outlive a killed parent, and when one of them dies
every pending job fails. The latter also run the caller's script again.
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

#: A job that loses this many workers is taken to be the cause.
_ATTEMPTS = 2


def run_locally(jobs: Mapping[str, Job], workers: int) -> Generator[tuple[str, Outcome]]:
    """Yield each job's key and outcome as it finishes. Closing the generator ends the workers."""
    crew = [_Worker() for _ in range(min(workers, len(jobs)))]
    idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
    for worker in crew:
        idle.put(worker)

    def run(job: Job) -> Outcome:
        worker = idle.get()
        try:
            return worker.run(job)
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(len(crew))
    try:
        keys = {threads.submit(run, job): key for key, job in jobs.items()}
        for future in as_completed(keys):
            yield keys[future], future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in crew:
            worker.dismiss()
        threads.shutdown()
        for worker in crew:
            worker.clear()


class _Worker:
    """A process that starts with its first job, and again after it dies."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._is_dismissed = False
        self._lock = Lock()

    def run(self, job: Job) -> Outcome:
        for _ in range(_ATTEMPTS):
            with self._lock:
                if self._is_dismissed:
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

    def dismiss(self) -> None:
        """End the process now, from any thread, and start no other."""
        with self._lock:
            self._is_dismissed = True
            if self._process is not None:
                self._process.kill()

    def clear(self) -> None:
        """End the process, and release its pipes."""
        with self._lock:
            process, self._process = self._process, None
        if process is not None:
            process.kill()
            with suppress(OSError), process:
                pass
            process.wait()


def _start_process() -> "subprocess.Popen[bytes]":
    # In a group of its own the worker does not see Ctrl-C, which is for the parent to handle.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "oidg.study.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
