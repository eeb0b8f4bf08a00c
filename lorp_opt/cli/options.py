"""Options and output that the commands share."""

import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click


@dataclass(frozen=True)
class Dialect:
    """What the user has said about a file. The rest is detected."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None


def dialect_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options that describe a file, and passes them on as one ``dialect``."""

    @click.option("--encoding", help="The text encoding, if it is detected wrongly.")
    @click.option("--delimiter", help="The character between cells, if it is detected wrongly.")
    @click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark.")
    @click.option("--sheet", help="The sheet of a workbook.")
    @functools.wraps(command)
    def wrapper(encoding: str, delimiter: str, decimal: str, sheet: str, **others: Any) -> None:
        delimiter = "\t" if delimiter in ("\\t", "tab") else delimiter
        if delimiter is not None and len(delimiter) != 1:
            raise ValueError(f"--delimiter takes one character or 'tab', not {delimiter!r}.")
        command(dialect=Dialect(encoding, delimiter, decimal, sheet), **others)

    return wrapper


def split_names(items: tuple[str, ...]) -> list[str] | None:
    return [name for item in items for name in re.split(r"[,\s]+", item) if name] if items else None


def join_lists(arguments: Sequence[str]) -> list[str]:
    """Reads ``--families knn spline`` as ``--families knn,spline``, which click cannot."""
    joined: list[str] = []
    for argument in arguments:
        listing = len(joined) > 1 and joined[-2] in ("--families", "--losses")
        if listing and re.fullmatch(r"\w[\w,-]*", argument) and not Path(argument).is_file():
            joined[-1] += f",{argument}"
        else:
            joined.append(argument)
    return joined
