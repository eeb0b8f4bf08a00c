"""Writing to the terminal, whatever its encoding."""

import codecs
import io
import sys
import unicodedata

import click

_HANDLER = "lorp_opt.spell_out"
_SIGNS = {"−": "-", "–": "-", "—": "-", "≈": "~", "≤": "<=", "≥": ">=", "→": "->", "∞": "inf"}


def note(text: str) -> None:
    click.echo(f"Note: {text}", err=True)


def tolerate_any_encoding() -> None:
    """A character that the output's code page lacks is spelt out, and ends nothing."""
    codecs.register_error(_HANDLER, _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    name = unicodedata.name(character, "")
    greek = name.startswith("GREEK SMALL LETTER ") and name.split()[3].lower()
    return _SIGNS.get(character) or greek or ascii(character)[1:-1], error.start + 1
