"""Complete a study: load the runs that are stored already, and do the others.

A run is one case with one random seed. The missing runs go as jobs to local worker processes or to
a Dask cluster, and each is stored as soon as it finishes, so a stopped study can resume.
"""

from collections.abc import Generator, Mapping
from contextlib import closing
from pathlib import Path

from oidg._core import __version__
from oidg.model.errors import InputError
from oidg.model.progress import Progress, ProgressCallback
from oidg.model.values import as_count
from oidg.planning.study_results import CaseResult, Run, StudyHeading, StudyResult
from oidg.solvers.threads import usable_cores
from oidg.study.cases import Job, Outcome, StudyCase
from oidg.study.cluster import run_on_cluster
from oidg.study.definition import Study
from oidg.study.local import run_locally
from oidg.study.store import RunStore

_MOST_WORKERS = 1024


def complete_study(
    study: Study,
    folder: Path,
    *,
    workers: int | None,
    scheduler: str | None,
    progress: ProgressCallback,
) -> StudyResult:
    """Do the runs that `folder` does not hold yet, and return the results of all runs.

    A failed run is not stored, so the next call tries it again.
    """
    workers = _checked_workers(workers, scheduler)
    store = RunStore(folder)
    jobs = {store.key(job): job for case in study.cases for job in _jobs(case)}
    stored = {key: outcome for key in jobs if (outcome := store.load(key))}
    pending = {key: job for key, job in jobs.items() if key not in stored}
    outcomes = dict(stored)

    def report() -> None:
        detail = f"{len(outcomes)} of {len(jobs)} runs"
        progress(Progress("Study", len(outcomes) / len(jobs), detail))

    report()
    with closing(_run(pending, workers, scheduler, progress)) as finished:
        for key, outcome in finished:
            if outcome.error is None:
                store.save(key, outcome)
            outcomes[key] = outcome
            report()

    def runs(case: StudyCase) -> tuple[Run, ...]:
        keys = {job.seed: store.key(job) for job in _jobs(case)}
        return tuple(Run(seed, *outcomes[key], key in stored) for seed, key in keys.items())

    cases = [
        CaseResult(n, case.feeder_name, case.feeder, case.settings, runs(case), case.profile)
        for n, case in enumerate(study.cases, start=1)
    ]
    return StudyResult(StudyHeading(study.title, study.text), tuple(cases))


def _checked_workers(workers: int | None, scheduler: str | None) -> int:
    """Check both arguments, and return the number of processes for a local run."""
    if scheduler is not None:
        if not isinstance(scheduler, str) or not scheduler.strip():
            raise InputError(f"scheduler must be an address, as text, not {scheduler!r}.")
        if workers is not None:
            raise InputError("A Dask cluster has its own workers. Omit workers or the scheduler.")
    if workers is None:
        return usable_cores()
    return as_count("workers", workers, least=1, most=_MOST_WORKERS)


def _jobs(case: StudyCase) -> list[Job]:
    return [Job(case.feeder, case.settings, seed, __version__, case.profile) for seed in case.seeds]


def _run(
    jobs: Mapping[str, Job], workers: int, scheduler: str | None, progress: ProgressCallback
) -> Generator[tuple[str, Outcome]]:
    if jobs and scheduler is not None:
        yield from run_on_cluster(jobs, scheduler, progress)
    elif jobs:
        yield from run_locally(jobs, workers)
