"""The result of a study, and its two tables.

A *case* is one feeder with one set of options for `optimize`. A *run* solves a case with one random
seed, and its result is kept as a JSON document. The table results.csv has a row for each run, which
is read from that document. The table summary.csv has a row for each case, with the statistics of
the objective over its feasible runs.
"""

import math
import statistics
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, TypeAlias

from oidg._core import __version__
from oidg.analysis.evaluation.indices import Indices
from oidg.analysis.shown import Shown
from oidg.model.dg import DG
from oidg.model.documents import SCHEMA_VERSION, jsonable
from oidg.model.feeder import Feeder
from oidg.model.profile import Profile
from oidg.planning.problem.objectives import objective_for

#: One row of a table: the value in each column, by the column's name.
Row: TypeAlias = dict[str, Any]

#: The keys of a result's `after` that become columns with the same names. `vp` and `vsi` are the
#: paper's indices of the voltage profile and of voltage stability.
_STATE_KEYS = ("p_loss_mw", "q_loss_mvar", "vp", "vsi", "max_loading")
#: The columns that a summary takes from the case's best run, with "best_" before their names.
_BEST_RUN_COLUMNS = (
    "seed",
    "plan",
    "lambda_max",
    "p_loss_mw",
    "first_limit_load_factor",
    "certificate",
    "gap",
    "loss_mwh",
    "lightest_load_factor",
    "warnings",
    "switching",
)
#: The columns that do not depend on the seed. A summary takes them from the first finished run.
_SHARED_COLUMNS = ("lambda_max_before", "p_loss_mw_before", "value_before", "limits")
#: For each column of a run's row, the keys that lead to its value in the result's document.
_RESULT_COLUMNS: dict[str, tuple[str, ...]] = {
    "feasible": ("feasible",),
    "lambda_max": ("after", "lambda_max"),
    "plan": ("dgs",),
    **{field.name: ("indices", field.name) for field in fields(Indices)},
    **{key: ("after", key) for key in _STATE_KEYS},
    "lowest_v_pu": ("after", "v_min_pu"),
    "highest_v_pu": ("after", "v_max_pu"),
    "first_limit_load_factor": ("after", "first_limit", "load_factor"),
    "lambda_max_before": ("before", "lambda_max"),
    "p_loss_mw_before": ("before", "p_loss_mw"),
    "value": ("value",),
    "vortex_value": ("vortex_value",),
    "vortex_feasible": ("vortex_feasible",),
    "certificate": ("certificate", "status"),
    "bound": ("certificate", "bound"),
    "gap": ("certificate", "gap"),
    "evaluations": ("evaluations",),
    "value_before": ("value_before",),
    "loss_mwh": ("after", "loss_mwh"),
    "lightest_load_factor": ("after", "load_range"),
    "warnings": ("warnings",),
    "switching": ("switching", "message"),
    "operations": ("switching", "operations"),
    "unbalance": ("after", "unbalance"),
    "value_dg_alone": ("dg_alone", "value"),
    "value_switching_alone": ("switching_alone", "value"),
}
#: The columns of results.csv whose positions users rely on. Any other column comes after them, so
#: that none of these ever moves.
_RELEASED_RESULT_COLUMNS = """
    case feeder n_dg pf penetration objective seed feasible lambda_max plan alr rlr sli vpi vsim
    nbvv p_loss_mw q_loss_mvar vp vsi max_loading lowest_v_pu highest_v_pu first_limit_load_factor
    lambda_max_before p_loss_mw_before value vortex_value vortex_feasible certificate bound gap
    evaluations violation time_s error dg_type pf_min pf_max candidates exclude size_min_mw
    size_max_mw size_step_mw existing v_min_pu v_max_pu s_max_mva iterations population polish
    certify time_limit_s value_before loss_mwh lightest_load_factor warnings limits feeder_limits
    excuse_breaches v_source_pu light_load profile min_lambda_max min_headroom max_loss reconfigure
    switchable max_operations switching operations value_dg_alone value_switching_alone load_model
    taps unbalance
"""
#: The columns of summary.csv that never move.
_RELEASED_SUMMARY_COLUMNS = """
    case feeder n_dg pf penetration objective runs feasible_runs failed_runs best mean worst std
    time_s best_seed best_plan best_lambda_max best_p_loss_mw best_first_limit_load_factor
    best_certificate best_gap lambda_max_before p_loss_mw_before dg_type pf_min pf_max candidates
    exclude size_min_mw size_max_mw size_step_mw existing v_min_pu v_max_pu s_max_mva iterations
    population polish certify time_limit_s value_before best_loss_mwh best_lightest_load_factor
    best_warnings limits feeder_limits excuse_breaches v_source_pu light_load profile
    min_lambda_max min_headroom max_loss reconfigure switchable max_operations best_switching
    load_model taps
"""


class Run(NamedTuple):
    """One case, solved with one seed.

    Attributes:
        seed: The seed of the search's random numbers.
        result: The document that `oidg optimize --json` prints, or None if the run failed.
        seconds: How long the run took, or None if it failed.
        error: Why the run failed, or None.
        was_stored: Whether the run was read from the study's folder, and not solved again.
    """

    seed: int
    result: dict[str, Any] | None
    seconds: float | None
    error: str | None
    was_stored: bool

    def columns(self) -> Row:
        """The run's row without the case's settings. A failed run has only its seed and error."""
        row = {name: _value_at(self.result, path) for name, path in _RESULT_COLUMNS.items()}
        row["violation"] = row["limits"] = None
        if self.result is not None:
            row["plan"] = tuple(map(_stored_unit, row["plan"]))
            row["violation"] = next((v["message"] for v in self.result["violations"]), None)
            row["violation"] = self.result.get("cause") or row["violation"]
            row["lightest_load_factor"] = (row["lightest_load_factor"] or [None])[0]
            row["warnings"] = " ".join(row["warnings"] or ()) or None
            row["limits"] = "; ".join(a["message"] for a in self.result.get("applied_limits", ()))
            for name in ("lambda_max", "lambda_max_before"):
                row[name] = math.inf if row[name] is None else row[name]  # JSON has no infinity
        return {"seed": self.seed, **row, "time_s": self.seconds, "error": self.error}


def _stored_unit(dg: Mapping[str, Any]) -> DG:
    """A unit that a search found, from its JSON. Such a unit has the default rating."""
    own = {"control": dg.get("control"), "phases": dg.get("phases")}
    return DG(dg["bus"], dg["p_mw"], dg["q_mvar"], **own)


def _value_at(document: Any, path: tuple[str, ...]) -> Any:
    """The value under these nested keys, or None if any of them is missing."""
    for key in path:
        document = None if document is None else document.get(key)
    return document


@dataclass(frozen=True)
class CaseResult:
    """A case with its runs.

    Attributes:
        number: The case's position in the study, counted from 1.
        feeder_name: The feeder's name in the study.
        feeder: The feeder itself.
        settings: The case's options, which become columns of both tables.
        runs: One run for each seed.
        profile: The case's profile, or None if it has none.
    """

    number: int
    feeder_name: str
    feeder: Feeder
    settings: Mapping[str, Any]
    runs: tuple[Run, ...]
    profile: Profile | None = None

    def rows(self) -> list[Row]:
        """The case's rows of results.csv: one for each run."""
        return [self._with_settings(run.columns(), _RELEASED_RESULT_COLUMNS) for run in self.runs]

    def summary(self) -> Row:
        """The case's row of summary.csv: statistics of the feasible runs, and the best of them."""
        rows = [run.columns() for run in self.runs]
        finished = [row for row in rows if row["error"] is None]
        sign = -objective_for(self.settings).sign  # so that a rising sort puts the best first
        ranked = sorted((r for r in rows if r["feasible"]), key=lambda row: sign * row["value"])
        values = [row["value"] for row in ranked]
        best: Mapping[str, Any] = ranked[0] if ranked else {}
        return self._with_settings(
            {
                "runs": len(rows),
                "feasible_runs": len(ranked),
                "failed_runs": len(rows) - len(finished),
                "best": best.get("value"),
                "mean": statistics.mean(values) if values else None,
                "worst": values[-1] if values else None,
                "std": statistics.stdev(values) if len(values) > 1 else None,
                "time_s": statistics.fmean(r["time_s"] for r in finished) if finished else None,
                **{f"best_{key}": best.get(key) for key in _BEST_RUN_COLUMNS},
                **{key: finished[0][key] if finished else None for key in _SHARED_COLUMNS},
            },
            _RELEASED_SUMMARY_COLUMNS,
        )

    def _with_settings(self, columns: Row, released: str) -> Row:
        """One row of `columns` and the case's settings, led by the names in `released`."""
        row = {"case": self.number, "feeder": self.feeder_name, **columns, **self.settings}
        return {key: row[key] for key in released.split()} | row


class StudyHeading(NamedTuple):
    """A study's title, and the text of its file if it has one."""

    title: str
    text: str | None


class StudyResult(Shown):
    """What `run_study` returns: the study's two tables, with cases in the order of its file.

    Each row of a table is a dict by column name. Units are in the names, as in `p_loss_mw` and
    `time_s`. The objective's values (`value`, `best`, `mean`, `worst` and `std`) are in the unit of
    `OptimizationResult.value`.

    Attributes:
        runs: The rows of results.csv: one for each case and seed.
        summary: The rows of summary.csv: one for each case, with statistics of its feasible runs.
        failed: How many runs ended in an error. An infeasible plan is not an error.
        reused: How many runs were read from the study's folder, and not solved again.
        title: The study's title, or else the name of its file.
        text: The text of the study file, or None if the study was given as a mapping.
        feeders: Each `Feeder`, by its name in the study.
        profiles: Each `Profile`, by its name in the study.
    """

    def __init__(self, study: StudyHeading, cases: tuple[CaseResult, ...]) -> None:
        self._study, self._cases = study, cases

    @property
    def title(self) -> str:
        """The study's title, or else the name of its file."""
        return self._study.title

    @property
    def text(self) -> str | None:
        """The text of the study file, or None if the study was given as a mapping."""
        return self._study.text

    @property
    def feeders(self) -> dict[str, Feeder]:
        """The feeders, by their names in the study."""
        return {case.feeder_name: case.feeder for case in self._cases}

    @property
    def profiles(self) -> dict[str, Profile]:
        """The profiles, by their names in the study."""
        return {case.settings["profile"]: case.profile for case in self._cases if case.profile}

    @property
    def runs(self) -> list[Row]:
        """The rows of results.csv: one for each case and seed."""
        return [row for case in self._cases for row in case.rows()]

    @property
    def summary(self) -> list[Row]:
        """The rows of summary.csv: one for each case."""
        return [case.summary() for case in self._cases]

    @property
    def failed(self) -> int:
        """How many runs ended in an error. An infeasible plan is a result, not a failure."""
        return sum(run.error is not None for case in self._cases for run in case.runs)

    @property
    def reused(self) -> int:
        """How many runs were read from the study's folder, and not solved again."""
        return sum(run.was_stored for case in self._cases for run in case.runs)

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        names = ("title", "failed", "reused", "summary", "runs")
        return {
            "schema_version": SCHEMA_VERSION,
            "version": __version__,
            **{name: jsonable(getattr(self, name)) for name in names},
        }

    def __repr__(self) -> str:
        return f"<StudyResult {self.title!r}: {len(self._cases)} cases>"
