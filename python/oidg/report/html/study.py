"""The report of a study."""

from xml.etree.ElementTree import Element

from oidg.planning.settings import SETTING_KEYS
from oidg.planning.study_results import Row, StudyResult
from oidg.report.figures import figures_of
from oidg.report.html.elements import Report, code, facts, figure, note, section, table, tag
from oidg.report.html.front import FIRST_LIMIT_NOTE
from oidg.report.html.inputs import feeder_facts
from oidg.report.numbers import MISSING, kilo, significant
from oidg.report.study_summary import (
    setting_text,
    statistics_table,
    summarize_study,
    varying_keys,
)
from oidg.report.summary import plan_in_words


def study_report(study: StudyResult) -> Report:
    """The figure, the statistics and best plan of each case, any failures, and the inputs."""
    rows = study.summary
    remark = "Statistics are over a case's feasible runs, and the time is the mean of one run."
    parts = [
        section("Figure", *map(figure, figures_of(study))),
        section("Results by case", note(remark), table(statistics_table(rows), text_columns=())),
        section("The best plan of each case", *_best_plans(rows)),
        *([_failures(study)] if study.failed else []),
        *(section(f"Feeder {name}", *feeder_facts(item)) for name, item in study.feeders.items()),
        section("To repeat this", *_inputs(study, rows)),
    ]
    is_sound = not study.failed and any(row["feasible_runs"] for row in rows)
    return Report("Study", study.title, summarize_study(study), is_sound, parts)


def _best_plans(rows: list[Row]) -> list[Element]:
    lines = [["Case", "λmax", "Losses, kW", "First limit", "What to build"]]
    lines += [
        [
            str(row["case"]),
            significant(row["best_lambda_max"], 5),
            significant(kilo(row["best_p_loss_mw"])),
            significant(row["best_first_limit_load_factor"]),
            _advice(row),
        ]
        for row in rows
    ]
    return [note(FIRST_LIMIT_NOTE), table(lines, text_columns=(4,))]


def _advice(row: Row) -> str:
    if row["failed_runs"] == row["runs"]:
        return "every run failed"
    if not row["feasible_runs"]:
        return "no plan was found within the limits"
    plan = plan_in_words(row["best_plan"], most=row["n_dg"])
    if row["best_certificate"] == "optimal":
        return f"{plan} (proven optimal)"
    if row["best_gap"] is not None:
        return f"{plan} (proven gap {significant(100 * row['best_gap'], 2)} %)"
    return plan


def _failures(study: StudyResult) -> Element:
    failed = [run for run in study.runs if run["error"] is not None]
    lines = [[str(run[key]) for key in ("case", "seed", "error")] for run in failed]
    return section("Failed runs", table([["Case", "Seed", "Error"], *lines], text_columns=(2,)))


def _inputs(study: StudyResult, rows: list[Row]) -> list[Element]:
    varying = varying_keys(rows)
    texts = {
        key: " or ".join(dict.fromkeys(setting_text(key, row[key]) for row in rows))
        for key in SETTING_KEYS
        if key not in varying
    }
    shared = facts({key: text for key, text in texts.items() if text != MISSING})
    if study.text is None:
        return [shared, note("results.csv has every setting and the seed of each run.")]
    return [shared, tag("p", "Run oidg study FILE.toml --out DIR on this file:"), code(study.text)]
