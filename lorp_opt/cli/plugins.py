"""``lorp-opt plugins``."""

import click
import numpy as np

from ..data.dataset import Dataset
from ..parameters.kinds import Choice, Float, Int, Parameter
from ..plugin import registry
from ..plugin.loss import LossFamily
from ..plugin.provider import HatProvider, PathProvider
from ..plugin.regressor import RegressorFamily


def list_plugins() -> None:
    rng = np.random.default_rng(0)
    example = Dataset.of(rng.standard_normal((200, 3)), rng.lognormal(size=200))
    entries = registry.current().entries
    for title, kind in (("Regressor families", RegressorFamily), ("Loss families", LossFamily)):
        click.echo(title)
        for (_, name), entry in entries.items():
            if not isinstance(entry.offer, kind):
                continue
            asked = "" if entry.offer.default else "; only when asked for"
            click.echo(f"  {name}  (plugin {entry.plugin}, {entry.origin}{asked})")
            try:
                space = entry.offer.configured_space(example)
            except Exception as error:
                click.echo(f"      its parameters cannot be listed: {error}")
                continue
            for key, parameter in space.items():
                click.echo(f"      {key:<18} {_described(parameter)}")
        click.echo()
    for title, provider in (("Hat providers", HatProvider), ("Path providers", PathProvider)):
        click.echo(title)
        for (_, name), entry in entries.items():
            if isinstance(entry.offer, provider):
                click.echo(f"  {name}  (plugin {entry.plugin}, {entry.origin})")
        click.echo()
    click.echo("Ranges depend on the data; these are for 200 rows of 3 features.")
    click.echo(f"To switch plugins off, list their names in {registry.DISABLE}.")


def _described(parameter: Parameter) -> str:
    text = "solved in the trial"
    if isinstance(parameter, Float):
        kind = "integer" if isinstance(parameter, Int) else "number"
        text = f"{kind}, {parameter.low:g} to {parameter.high:g}{', log scale' * parameter.log}"
    elif isinstance(parameter, Choice):
        optional = [each for each in parameter.optional if each not in parameter.choices]
        text = " | ".join([*map(str, parameter.choices), *(f"({each})" for each in optional)])
    conditions = [
        f"{key} is {' or '.join(map(str, values))}" for key, values in parameter.when.items()
    ]
    return f"{text}; when {' and '.join(conditions)}" if conditions else text
