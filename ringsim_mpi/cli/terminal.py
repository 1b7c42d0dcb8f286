"""Symbols are spelled out for a terminal that lacks them, as one in ASCII or Latin-1 does."""

import codecs
import io
import sys
import unicodedata

_HANDLER = "ringsim_spell_out"
_SYMBOLS = {"±": "+/-", "²": "^2", "³": "^3", "×": "x", "−": "-", "·": "*", "°": " deg", "µ": "u"}


def spell_out_missing_symbols() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def as_printed(text: str) -> str:
    """Return a text as it will be printed, for lining up columns: a symbol that is spelled out takes more room."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding, "surrogateescape")


def _spell_out(error: UnicodeError) -> tuple[str | bytes, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    symbol = error.object[error.start]
    after = error.start + 1
    if "\udc80" <= symbol <= "\udcff":  # A byte of a file's name that Python could not decode.
        return symbol.encode("ascii", "surrogateescape"), after
    if (name := unicodedata.name(symbol, "")).startswith("GREEK") and " LETTER " in name:
        letter = name.partition(" LETTER ")[2].split()[0]
        space = " " if error.object[: error.start][-1:].isalnum() else ""
        return space + (letter.title() if symbol.isupper() else letter.lower()), after
    return _SYMBOLS.get(symbol) or symbol.encode("ascii", "backslashreplace").decode(), after


codecs.register_error(_HANDLER, _spell_out)
