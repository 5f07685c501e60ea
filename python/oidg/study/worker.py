"""The main program of a local worker process of a study.

It reads pickled jobs from standard input, runs them, and writes their pickled outcomes to standard
output. A separate thread does the reading, and ends the process as soon as the input closes, even
in the middle of a job. So a worker cannot outlive its parent.
"""

import os
import pickle
import queue
import sys
import threading
from typing import IO, Any


def _receive(pipe: IO[bytes], jobs: "queue.SimpleQueue[Any]") -> None:
    try:
        while True:
            jobs.put(pickle.load(pipe))
    except (EOFError, pickle.UnpicklingError):
        os._exit(0)
    except BaseException:
        sys.excepthook(*sys.exc_info())
        os._exit(1)


def main() -> None:
    """Run jobs until the parent closes the pipe or dies."""
    # Move the pipes to new file descriptors, so that a library that prints or reads cannot corrupt
    # the pickled data.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(incoming, jobs), daemon=True).start()
    try:
        while True:
            pickle.dump(jobs.get().run(), outgoing)
            outgoing.flush()
    except BrokenPipeError:
        os._exit(0)


if __name__ == "__main__":
    main()
