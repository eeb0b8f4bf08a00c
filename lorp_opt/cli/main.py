"""The entry point. A user's error is one line, and a non-zero status."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

import click

from ..common.errors import PluginError
from .commands import compare, fit, plugins, predict, refit
from .console import note, tolerate_any_encoding
from .options import join_lists


@click.group(
    commands=[fit, predict, refit, compare, plugins],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="lorp-opt")
def cli() -> None:
    """Choose a model and its settings by the Loss Rank Principle."""


def main(arguments: Sequence[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments

    def fail(message: str, status: int) -> NoReturn:
        for url in (argument for argument in arguments if "://" in argument):
            from ..study.passwords import redact  # slow to import

            message = redact(message, url)
        click.echo(f"Error: {' '.join(message.split())}", err=True)
        sys.exit(status)

    tolerate_any_encoding()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *details, **named: note(str(message))
            cli.main(join_lists(arguments), prog_name="lorp-opt", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
    except click.ClickException as error:
        fail(error.format_message(), error.exit_code)
    except click.Abort:
        fail("Interrupted.", 130)
    except (ValueError, TypeError, OSError, ImportError, MemoryError, PluginError) as error:
        if os.environ.get("LORP_OPT_DEBUG"):
            raise
        if isinstance(error, OSError) and error.strerror:
            fail(f"{error.filename}: {error.strerror}." if error.filename else error.strerror, 1)
        fail(str(error) or type(error).__name__, 1)
