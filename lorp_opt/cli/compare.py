"""``lorp-opt compare``."""

import json
from pathlib import Path

import click

from ..estimators.model_file import load, save
from ..explain.summary import summarize_comparison


def run_compare(model_file: Path, as_json: bool, simplest: Path | None) -> None:
    model = load(model_file)
    table = model.compare()
    if simplest:
        if simplest.resolve() == model_file.resolve():
            raise ValueError("--simplest would overwrite the model. Choose another path.")
        save(model.simplest(), simplest)
    if as_json:
        families = json.loads(table.reset_index().to_json(orient="records", double_precision=15))
        click.echo(json.dumps({**table.attrs, "families": families}))
    else:
        click.echo(summarize_comparison(model._model))
