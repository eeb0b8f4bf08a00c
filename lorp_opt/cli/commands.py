"""The commands and their options. Each imports its work when it runs, so that help is instant."""

from pathlib import Path
from typing import Any

import click

from .options import Dialect, dialect_options

_INPUT = click.Path(exists=True, dir_okay=False, path_type=Path)
_OUTPUT = click.Path(dir_okay=False, readable=False, path_type=Path)
_POSITIVE = click.FloatRange(min=0, min_open=True)


@click.command()
@click.argument("file", type=_INPUT)
@click.option("--target", required=True, metavar="COLUMN", help="The column to predict.")
@click.option("--columns", multiple=True, metavar="A,B", help="Use only these features.")
@click.option("--drop", multiple=True, metavar="A,B", help="Leave these columns out.")
@click.option(
    "--labels",
    multiple=True,
    metavar="A,B",
    help="Read these columns as labels. On the target, it classifies.",
)
@click.option("--weight", metavar="COLUMN", help="The column of each row's relative precision.")
@click.option(
    "--exposure", metavar="COLUMN", help="Predict the target's rate for each unit of this column."
)
@click.option("--scoring", metavar="NAME", help="A scorer of scikit-learn's, such as f1.")
@click.option(
    "--class-weight", type=click.Choice(["balanced"]), help="Let every class count alike."
)
@click.option("--groups", metavar="COLUMN", help="Choose and judge the model for unseen groups.")
@click.option("--time", metavar="COLUMN", help="Choose and judge the model for later rows.")
@click.option(
    "--increasing", multiple=True, metavar="A,B", help="Predictions never fall as these rise."
)
@click.option(
    "--decreasing", multiple=True, metavar="A,B", help="Predictions never rise as these rise."
)
@click.option("--rows/--no-rows", default=True, help="Whether the model may keep training rows.")
@click.option("--families", multiple=True, metavar="A,B", help="See 'lorp-opt plugins'.")
@click.option("--losses", multiple=True, metavar="A,B", help="See 'lorp-opt plugins'.")
@click.option(
    "--effort",
    type=click.Choice(["quick", "default", "thorough"]),
    default="default",
    help="How much time to spend.",
)
@click.option("--trials", type=click.IntRange(min=1), help="The study's total number of trials.")
@click.option("--timeout", type=_POSITIVE, metavar="SECONDS", help="The time for the whole fit.")
@click.option("--seed", type=int, help="The sampler's seed.")
@click.option("--blend/--no-blend", default=True, help="Predict with several candidates, or one.")
@click.option("--jobs", type=int, help="Worker processes; -1 for one per core.")
@click.option("--dask", metavar="ADDRESS", help="Run the trials on this Dask scheduler.")
@click.option(
    "--max-memory",
    type=_POSITIVE,
    metavar="GB",
    help="The budget per process; 2 by default.",
)
@click.option(
    "--storage",
    envvar="LORP_OPT_STORAGE",
    metavar="PATH|URL",
    show_envvar=True,
    help="Keep the study here, and continue it.",
)
@click.option("--study-name", help="The study's name in the storage.")
@click.option("--out", type=_OUTPUT, help="Save the model here.")
@click.option("--report", type=_OUTPUT, help="Write an HTML page of plots here.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--progress/--no-progress", default=None, help="By default, on a terminal only.")
@dialect_options
def fit(file: Path, dialect: Dialect, **options: Any) -> None:
    """Choose and fit a model for a column of a CSV, TSV, Excel or Parquet FILE."""
    from .fit import run_fit

    run_fit(file, dialect, options)


@click.command()
@click.argument("model_file", metavar="MODEL", type=_INPUT)
@click.argument("file", type=_INPUT)
@click.option(
    "--interval",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    metavar="COVERAGE",
    help="Add lower and upper bounds, such as 0.9.",
)
@click.option("--quantiles", multiple=True, metavar="A,B", help="Add these, such as 0.1,0.5,0.9.")
@click.option("--probabilities", is_flag=True, help="Add each class's probability.")
@click.option(
    "--reasons",
    type=click.IntRange(min=1),
    metavar="COUNT",
    help="Add the columns that contribute most to each prediction.",
)
@dialect_options
def predict(model_file: Path, file: Path, dialect: Dialect, **options: Any) -> None:
    """Print a saved MODEL's predictions for the rows of FILE, as CSV."""
    from .predict import run_predict

    run_predict(model_file, file, dialect, **options)


@click.command()
@click.argument("model_file", metavar="MODEL", type=_INPUT)
@click.argument("file", type=_INPUT)
@click.option("--out", required=True, type=_OUTPUT, help="Save the new model here.")
@click.option("--target", metavar="COLUMN", help="The column to predict, if not the model's own.")
@click.option("--weight", metavar="COLUMN", help="Likewise, the column of weights.")
@click.option("--groups", metavar="COLUMN", help="Likewise, the column of groups.")
@click.option("--time", metavar="COLUMN", help="Likewise, the column of times.")
@click.option("--scoring", metavar="NAME", help="The scorer, if not the model's own.")
@click.option("--class-weight", type=click.Choice(["balanced"]), help="Likewise.")
@dialect_options
def refit(model_file: Path, file: Path, dialect: Dialect, **options: Any) -> None:
    """Fit a saved MODEL's members and settings to the rows of FILE, with no search."""
    from .refit import run_refit

    run_refit(model_file, file, dialect, options)


@click.command()
@click.argument("model_file", metavar="MODEL", type=_INPUT)
@click.option("--simplest", type=_OUTPUT, help="Save the simplest fit that is not clearly worse.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def compare(model_file: Path, **options: Any) -> None:
    """Print each family's held-out error beside a saved MODEL's."""
    from .compare import run_compare

    run_compare(model_file, **options)


@click.command()
def plugins() -> None:
    """List the families, their parameters and where each came from."""
    from .plugins import list_plugins

    list_plugins()
