"""Run a study's jobs on a Dask cluster. A job is one case with one random seed.

Each job becomes one Dask task. If a worker is lost, the scheduler gives its tasks to the others.
Dask is optional, so it is imported only when a scheduler is used.
"""

import asyncio
import logging
import pickle
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from oidg.model.errors import InputError, OidgError
from oidg.model.feeder import Feeder
from oidg.model.profile import Profile
from oidg.model.progress import Progress, ProgressCallback
from oidg.study.cases import Job, Outcome

_CONNECT_TIMEOUT_S = 10


def run_on_cluster(
    jobs: Mapping[str, Job], address: str, progress: ProgressCallback
) -> Generator[tuple[str, Outcome]]:
    """Yield each job's key and outcome as it finishes. Closing the generator cancels the rest."""
    with _without_lost_connections(), _connect(address) as client:
        from distributed import as_completed

        try:
            if not client.nthreads():
                progress(Progress("Study", None, "waiting for a Dask worker to join"))
            keys = _submit(client, jobs)
            for future in as_completed(keys, loop=client.loop):
                yield keys[future], _outcome(future)
        except (CancelledError, OSError):
            raise OidgError(
                f"The Dask scheduler at {address} was lost. The finished runs are stored: "
                "start the scheduler again and repeat the command."
            ) from None


@contextmanager
def _without_lost_connections() -> Iterator[None]:
    """Hide the tracebacks that Dask logs when it loses the scheduler.

    `run_on_cluster` reports the loss once, in the error that it raises.
    """

    def is_kept(record: logging.LogRecord) -> bool:
        error = record.exc_info[1] if record.exc_info else None
        is_lost = isinstance(error, OSError | asyncio.CancelledError)
        return not (is_lost or "reconnect" in record.getMessage())

    logger = logging.getLogger("distributed.client")
    logger.addFilter(is_kept)
    try:
        yield
    finally:
        logger.removeFilter(is_kept)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
        from distributed.comm.addressing import get_address_host_port
    except ImportError:
        raise InputError("A scheduler needs Dask. Install it: pip install distributed.") from None
    try:
        # A client with a malformed address hangs when it closes, so that is checked first.
        get_address_host_port(address)
        return Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, OverflowError, NotImplementedError) as error:
        raise InputError(
            f"There is no Dask scheduler at {address!r} ({error}). Start one with "
            "'dask scheduler', and give the address that it prints, as in tcp://127.0.0.1:8786."
        ) from None


def _submit(client: Any, jobs: Mapping[str, Job]) -> dict[Any, str]:
    """Submit a task for each job, and return the jobs' keys by their futures."""
    # Feeders and profiles are large, so each is sent once and shared by its jobs. It is sent as a
    # task and not scattered, because Dask can repeat a task after the loss of a worker.
    shared = {id(item): item for job in jobs.values() for item in (job.feeder, job.profile)}
    sent = {key: client.submit(pickle.loads, pickle.dumps(item)) for key, item in shared.items()}
    return {
        client.submit(
            _run,
            sent[id(job.feeder)],
            sent[id(job.profile)],
            pickle.dumps(vars(job) | {"feeder": None, "profile": None}),
            pure=False,
        ): key
        for key, job in jobs.items()
    }


def _run(feeder: Feeder, profile: Profile | None, rest: bytes) -> Outcome:
    """On a worker: rebuild a job from its shared data and its other fields, and run it."""
    return Job(**pickle.loads(rest) | {"feeder": feeder, "profile": profile}).run()


def _outcome(future: Any) -> Outcome:
    if future.status == "error":
        return Outcome.of_error(future.exception())
    outcome: Outcome = future.result()
    return outcome
