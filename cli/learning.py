"""The command that trains a model over a mission."""

from pathlib import Path
from typing import Annotated

from typer import Option

from . import options
from .console import figure_formats, talking


def learn(
    plan: options.PlanFile,
    output: options.Folder,
    conditions: options.Conditions = None,
    data: Annotated[
        Path | None, Option(metavar="FILE", help="A table of examples. By default, handwritten digits.")
    ] = None,
    label: Annotated[str | None, Option(metavar="COLUMN", help="That table's column of classes.")] = None,
    rounds: Annotated[int, Option(metavar="N", help="Steps of gradient descent, each one aggregation.")] = 100,
    split: Annotated[str, Option(metavar="iid|by-label", help="How the rows are dealt to the devices.")] = "iid",
    seed: options.Seed = 0,
    figures: options.Figures = "png",
    as_json: options.Json = False,
) -> None:
    """Train a classifier in each cluster, over the air.

    Beside it runs the same training with exact means.
    """
    with talking(as_json) as talk:
        from ..models import InputError
        from ..reports.figures.learning import draw_learning
        from ..reports.tables import learning_table
        from ..reports.terminal import tabulate
        from ..scenarios import load_plan
        from ..scenarios.examples import digits, read_examples
        from ..scenarios.writing import claim_folder, write_folder
        from ..studies import learning
        from .inputs import for_playing

        if (data is None) != (label is None):
            raise InputError("--data and --label go together; give the table and the name of its column of classes")
        loaded, formats = load_plan(plan), figure_formats(figures)
        world = for_playing(loaded, conditions, None).conditions
        training = learning.Training.from_dict({"rounds": rounds, "split": split, "seed": seed})
        claim_folder(output, learning.FOLDER_KIND)
        examples = read_examples(data, label) if data is not None and label is not None else digits()
        done = learning.learn(loaded, world, examples, training, talk.progress)
        write_folder(output, learning.FOLDER_KIND, done.files() | draw_learning(done.curves, formats))
        facts = done.to_dict()
        talk.answer(
            facts, [f"Data: {done.source}.", *tabulate([learning_table(facts["clusters"])]), f"Wrote {output}."]
        )
