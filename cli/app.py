"""The commands, in the order in which help lists them."""

from typing import Annotated

import typer

from . import comparing, learning, mapping, planning, simulating, sweeping
from .help import GroupedHelp

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        typer.echo(f"aircomp {metadata.version('uav-aircomp')}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
def _aircomp(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Plan and simulate UAV missions that collect sensor data by over-the-air computation.

    Start with `aircomp run`. Exit status: 0 done; 1 the answer is no (a plan fails, no plan exists, a replay
    differs); 2 bad input.
    """


for _command in (
    simulating.run,
    planning.init,
    planning.plan,
    planning.check,
    simulating.simulate,
    simulating.replay,
    comparing.compare,
    planning.export,
    mapping.survey,
    mapping.fit,
    sweeping.frontier,
    learning.learn,
    sweeping.sweep,
    sweeping.reproduce,
):
    app.command(cls=GroupedHelp)(_command)
