"""The layout of ``--help``: a plain usage line, and the options in groups by purpose."""

from typing import Any

from typer.core import TyperCommand

_GROUPS = {
    "The world": ("conditions", "settings", "track", "track_start_s", "policy"),
    "What the plan must meet": ("margin_db", "max_delay_s", "max_outage", "min_sites", "plan_for_conditions"),
    "The search": ("scheme", "prefer", "path", "time_limit_s", "what_helps"),
    "The simulation": ("trials", "laps", "seed", "tolerance", "diagnose"),
    "Logs of received power": ("log", "sent_dbm"),
    "Traced events": ("events", "from_s", "to_s", "uav", "cluster"),
    "Output": ("output", "figures", "verbose", "as_json", "help"),
    "Cores and clusters": ("threads", "workers", "scheduler"),
    "The paper's method": ("method", "solver", "scheduling"),
}
"""By the names of the commands' parameters. Those of one command alone come first, as its "Options"."""


class GroupedHelp(TyperCommand):
    """Contexts and formatters are Click's, which newer releases of Typer carry as a private copy."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [*(_usage(each) for each in self.params if each.param_type_name == "argument"), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Arguments", "Options", *_GROUPS)}
        for parameter in self.get_params(ctx):
            record = parameter.get_help_record(ctx)
            if record and parameter.param_type_name == "argument":
                sections["Arguments"].append((str(parameter.metavar), record[1]))
            elif record:
                title = next((title for title, names in _GROUPS.items() if parameter.name in names), "Options")
                sections[title].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)


def _usage(argument: Any) -> str:
    name = f"{argument.metavar}{'...' if argument.nargs == -1 else ''}"
    return name if argument.required else f"[{name}]"
