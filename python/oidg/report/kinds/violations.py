"""What to show of the limits and their violations, for any kind of result.

The screen counts the violations and names the worst few. The report lists them all, and so does a
CSV file if tolerances apply. Every list of violations here comes sorted, with the worst first.
"""

from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

from oidg.analysis.limits.applied import AppliedLimit
from oidg.analysis.limits.constraints import Constraint
from oidg.report.columns import Columns, columns_of_rows
from oidg.report.html.elements import folded, section, table
from oidg.report.numbers import counted, in_words

_MOST_PLACES = 3
_MOST_ROWS_UNFOLDED = 12
_NOUNS = {"v_min": "low voltage", "v_max": "high voltage", "thermal": "overload"}
#: The groups of violations, by their `status` in the CSV file, with their titles in the report.
_TITLES = {
    "violated": "Limits broken",
    "tolerated": "Where the plan uses a tolerance",
    "existing": "Limits broken already, and excused",
}


def violations_in_words(violations: Sequence[Constraint]) -> Iterator[str]:
    """A sentence for each kind of violation, with its worst instance and the other places.

    Grouping by kind keeps forty low voltages from hiding one overload.
    """
    for worst, *others in _by_kind(violations):
        places = in_words([other.place for other in others], _MOST_PLACES)
        yield f"{worst} That limit is also broken at {places}." if others else str(worst)


def limits_in_words(
    applied: Sequence[AppliedLimit],
    excused: Sequence[Constraint],
    tolerated: Sequence[Constraint] = (),
) -> Iterator[str]:
    """Sentences on the limits that applied, on existing violations, and on tolerances in use."""
    yield f"Limits: {'; '.join(map(str, applied)) or 'none'}."
    if excused:
        count = counted(len(excused), "limit")
        verb = "is" if len(excused) == 1 else "are"
        yield f"{count} {verb} broken without new DG, which is excused: {_summary(excused)}."
    if tolerated:
        count = counted(len(tolerated), "place")
        yield f"The plan uses a tolerance at {count}: {_summary(tolerated)}."


def _summary(violations: Sequence[Constraint]) -> str:
    """For each kind, how many there are and the worst, as in "2 overloads, the worst at …"."""
    phrases = []
    for group in _by_kind(violations):
        worst, count = group[0], counted(len(group), _NOUNS[group[0].kind])
        value = f"with {worst.value:.4f} pu against {worst.limit:.5g}"
        if worst.kind == "thermal":
            value = f"by {100 * worst.severity:.3g} %"
        where = f"at {worst.place} {worst.when}".rstrip()
        phrases.append(f"{count}{', the worst' * (len(group) > 1)} {where} {value}")
    return "; ".join(phrases)


def _by_kind(violations: Sequence[Constraint]) -> list[list[Constraint]]:
    groups: dict[str, list[Constraint]] = {}
    for violation in violations:
        groups.setdefault(violation.kind, []).append(violation)
    return list(groups.values())


def violation_tables(
    applied: Sequence[AppliedLimit], **by_status: Sequence[Constraint]
) -> dict[str, Columns]:
    """The table of the CSV file `violations`, if a tolerance applied and there is anything to list.

    Other results do not get it, because programs rely on which files those have.
    """
    if not any(limit.is_tolerance for limit in applied):
        return {}
    rows = [
        {"status": status, "kind": each.kind, "bus": each.bus}
        | dict(zip(("from_bus", "to_bus"), each.branch or (None, None), strict=True))
        | {name: getattr(each, name) for name in ("phase", "value", "limit", "unit", "step")}
        for status, violations in by_status.items()
        for each in violations
    ]
    return {"violations": columns_of_rows(rows)} if rows else {}


def violation_sections(**by_status: Sequence[Constraint]) -> Iterator[Element]:
    """A section of the report for each group that is not empty. A long list is collapsed."""
    for status, violations in by_status.items():
        if lines := list(map(str, violations)):
            parts = [table([["Worst first"], *zip(lines[:_MOST_ROWS_UNFOLDED])])]
            if rest := lines[_MOST_ROWS_UNFOLDED:]:
                parts.append(folded(f"{len(rest)} more", table([["Worst first"], *zip(rest)])))
            yield section(_TITLES[status], *parts)
