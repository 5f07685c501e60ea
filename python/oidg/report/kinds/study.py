"""What to show of a result of `run_study`.

A study has cases, each of which is an optimisation problem that is run with one or more seeds. A
`Row` here is a row of the study's summary: one case's settings and the statistics of its runs.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from xml.etree.ElementTree import Element

from oidg.planning.study_results import Row, StudyResult
from oidg.planning.study_settings import SETTINGS
from oidg.report.cases import grouped, loss_of_best, setting_text, statistics_table, varying_keys
from oidg.report.columns import Columns, columns_of_rows
from oidg.report.description import Description, Line, TextTable
from oidg.report.figures import Plot
from oidg.report.html.elements import code, facts, figure, note, section, table, tag
from oidg.report.html.inputs import feeder_facts, profile_facts
from oidg.report.kinds.plan.words import FIRST_LIMIT_NOTE, loss_in_words, plan_in_words
from oidg.report.kinds.study_words import cases_in_words
from oidg.report.numbers import MISSING, counted, fixed, significant

_MOST_PANELS = 8


class StudyDescription(Description[StudyResult]):
    """Shows the statistics and the best plan of each case."""

    label = "Study"

    @cached_property
    def _rows(self) -> list[Row]:
        return self.result.summary

    @property
    def title(self) -> str:
        return self.result.title

    @property
    def is_good(self) -> bool:
        return not self.result.failed and any(row["feasible_runs"] for row in self._rows)

    def headline(self) -> str:
        solved = sum(row["feasible_runs"] > 0 for row in self._rows)
        cases, runs = counted(len(self._rows), "case"), sum(row["runs"] for row in self._rows)
        return (
            f"A plan within the limits was found in {solved} of {cases} ({counted(runs, 'run')})."
        )

    def details(self) -> Iterator[str]:
        return cases_in_words(self._rows)

    def screen(self) -> Iterator[Line | TextTable]:
        yield Line(self.title, "bold")
        yield TextTable(statistics_table(self._rows), text_columns=(), keeps_width=True)
        yield from map(Line, (self.headline(), *self.details()))

    def tables(self) -> dict[str, Columns]:
        return {
            "results": columns_of_rows(self.result.runs),
            "summary": columns_of_rows(self._rows),
        }

    def plots(self) -> Iterator[Plot]:
        """One figure, with a panel for each group of cases.

        The cases of a group differ only in their number of units and their penetration.
        """
        from oidg.report.plots.study import draw_panels

        keys = [key for key in varying_keys(self._rows) if key not in ("n_dg", "penetration")]
        panels = grouped(self._rows, keys)
        caption = (
            "The best plan of each case; percentages are penetrations. "
            "A gap is a case without a plan within the limits."
        )
        if len(panels) > _MOST_PANELS:
            caption += f" The first {_MOST_PANELS} of {len(panels)} groups of cases are shown."
        panels = panels[:_MOST_PANELS]
        height = 3.6 if len(panels) == 1 else 2.6 * math.ceil(len(panels) / 2)
        yield Plot("study", caption, partial(draw_panels, panels=panels, keys=keys), height)

    def sections(self, command: Sequence[str] | None) -> Iterator[Element]:
        study, rows = self.result, self._rows
        remark = "Statistics are over a case's feasible runs, and the time is the mean of one run."
        yield section("Figure", *map(figure, self.plots()))
        yield section(
            "Results by case", note(remark), table(statistics_table(rows), text_columns=())
        )
        yield section("The best plan of each case", *_best_plans(rows))
        if study.failed:
            yield _failures(study)
        for name, feeder in study.feeders.items():
            yield section(f"Feeder {name}", *feeder_facts(feeder))
        for name, profile in study.profiles.items():
            yield section(f"Profile {name}", *profile_facts(profile))
        yield section("To repeat this", *_inputs(study, rows))


def _best_plans(rows: list[Row]) -> list[Element]:
    lines = [["Case", "λmax", "Losses", "First limit", "Lightest load", "What to build"]]
    lines += [
        [
            str(row["case"]),
            significant(row["best_lambda_max"], 5),
            loss_in_words(loss_of_best(row), row["profile"]),
            significant(row["best_first_limit_load_factor"]),
            fixed(row["best_lightest_load_factor"], 3),
            _advice(row),
        ]
        for row in rows
    ]
    return [note(FIRST_LIMIT_NOTE), table(lines, text_columns=(5,))]


def _advice(row: Row) -> str:
    """The cell "What to build": a case's best plan and what is proven of it, or why it has none."""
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
    """The section "To repeat this": the settings that all cases share, and the study file."""
    varying = varying_keys(rows)
    texts = {
        key: " or ".join(dict.fromkeys(setting_text(key, row[key]) for row in rows))
        for key in SETTINGS
        if key not in varying
    }
    shared = facts({key: text for key, text in texts.items() if text != MISSING})
    if study.text is None:
        return [shared, note("results.csv has every setting and the seed of each run.")]
    return [shared, tag("p", "Run oidg study FILE.toml --out DIR on this file:"), code(study.text)]
