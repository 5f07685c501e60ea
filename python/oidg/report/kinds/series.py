"""What to show of a result of `time_series`, which has a power flow for each step of a profile."""

from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

from oidg.analysis.steps.time_series import TimeSeries
from oidg.model.errors import listing
from oidg.report.columns import Columns, columns_of_arrays
from oidg.report.description import Description
from oidg.report.figures import Plot, single_plot
from oidg.report.html.elements import figure, html_table, section
from oidg.report.html.inputs import feeder_facts, profile_facts
from oidg.report.kinds.units import unit_energy_table, unit_tables
from oidg.report.numbers import fixed, in_words, significant

_BEYOND = {
    "v_min": "below a lower voltage limit",
    "v_max": "above an upper voltage limit",
    "thermal": "above a rating",
    "collapse": "without a solution",
}


class SeriesDescription(Description[TimeSeries]):
    """Shows the energies, the extreme voltages and loading, and the hours beyond each limit."""

    label = "Time series"

    @property
    def is_good(self) -> bool:
        return not any(self.result.hours_beyond.values())

    def headline(self) -> str:
        series = self.result
        return (
            f"In {series.hours:,.6g} hours, {series.feeder.name} loses "
            f"{significant(series.loss_mwh)} MWh."
        )

    def details(self) -> Iterator[str]:
        yield from self.result.warnings
        yield from self.summary_sentences()

    def summary_sentences(self) -> Iterator[str]:
        """The energies, the extremes and the hours beyond each limit, in sentences."""
        series = self.result
        flows = {
            "loads draw": series.load_mwh,
            "existing generation supplies": series.generation_mwh,
            "the new units supply": series.dg_mwh,
        }
        energies = [f"{who} {significant(mwh)} MWh" for who, mwh in flows.items() if mwh]
        yield f"Over {series.hours:,.6g} hours, {in_words(energies) or 'nothing is drawn'}."
        if series.curtailed_mwh:
            share = series.curtailed_mwh / (series.curtailed_mwh + series.dg_mwh)
            yield (
                f"The controls of the new units curtail {significant(series.curtailed_mwh)} MWh, "
                f"which is {significant(100 * share, 2)} % of the energy that is available."
            )
        lowest, highest, loading = (
            series.lowest_voltage,
            series.highest_voltage,
            series.highest_loading,
        )
        if lowest and highest:
            yield (
                f"The lowest voltage is {fixed(lowest.value, 4)} pu at bus {lowest.bus} "
                f"{lowest.when}, "
                f"and the highest {fixed(highest.value, 4)} pu at bus {highest.bus} {highest.when}."
            )
        if loading and loading.branch:
            branch = "{}-{}".format(*loading.branch)
            yield (
                f"The highest loading is {fixed(100 * loading.value, 1)} % on branch {branch} "
                f"{loading.when}."
            )
        beyond = [
            f"{hours:,.6g} h {_BEYOND[kind]}"
            for kind, hours in series.hours_beyond.items()
            if hours
        ]
        if beyond:
            yield f"The feeder spends {in_words(beyond)}."
        if series.unsolved_steps:
            yield f"There is no power flow solution at step {listing(series.unsolved_steps)}."

    def tables(self) -> dict[str, Columns]:
        return {"steps": step_columns(self.result, None)} | unit_tables((), self.result)

    def plots(self) -> list[Plot]:
        return [single_plot("voltage_range", self.result), single_plot("duration", self.result)]

    def sections(self, command: Sequence[str] | None) -> Iterator[Element]:
        yield from (
            section(title, html_table(own)) for title, own in unit_energy_table(self.result)
        )
        yield section("Figures", *map(figure, self.plots()))
        yield section("The feeder", *feeder_facts(self.result.feeder))
        if self.result.profile:
            yield section("The profile", *profile_facts(self.result.profile))


def step_columns(series: TimeSeries, before: TimeSeries | None) -> Columns:
    """A table with a row for each time step.

    `before` is the same series without the plan. If it is given, it adds the columns that end in
    `_before`.
    """
    steps = range(len(series.step_hours))
    arrays = {"hours": series.step_hours} | {
        name: getattr(series, name) for name in ("load_mw", "generation_mw", "dg_mw")
    }
    for suffix, each in (("", series), ("_before", before)):
        if each is not None:
            names = ("v_min_pu", "v_max_pu", "p_loss_mw", "total_loss_mw")
            arrays |= {name + suffix: getattr(each, name) for name in names}
            arrays[f"max_loading_percent{suffix}"] = 100 * each.max_loading
    if any(dg.control for dg in series.dgs):
        new = [unit for unit in series.units if not unit.is_existing]
        arrays["dg_mvar"] = sum(unit.q_mvar for unit in new)
        arrays["curtailed_mw"] = sum(unit.curtailed_mw for unit in new)
    return {
        "step": list(steps),
        "time": list(map(series.time_of, steps)),
        **columns_of_arrays(arrays),
    }
