"""This module splits one line of a text table into its comment and its cells."""

import csv
import re
from typing import TypeAlias

Separator: TypeAlias = str | None
"""A separator of None stands for runs of white space."""

SEPARATORS: tuple[Separator, ...] = (";", "\t", "|", ",", None)

# A spreadsheet's #DIV/0! or #N/A, in any language, is a spoilt value. As a comment it would drop a row unseen.
_HASH = r"#(?![A-Z¡¿/0]+[!?]|N/?[ADV]\b)"
_COMMENT_LINE = re.compile(rf'[\s"]*(?:{_HASH}|%|//|!|```)[#%/!]* *')
_TRAILING_COMMENT = re.compile(rf"\s{_HASH}.*")
_UNIT = r"[\[(][^\[\]()]*[\])]"
_WORD = re.compile(rf'"[^"]*"|{_UNIT}|\S+')
_WORD_WITH_UNIT = re.compile(rf'"[^"]*"|[^\s\[(]+(?:\s*{_UNIT})?|{_UNIT}')


def clean(line: str) -> str:
    """Return a line without carriage returns, byte-order marks and DOS's end-of-file mark, with plain minus signs."""
    return line.replace("\r", "").replace("\ufeff", "").replace("\x1a", "").replace("\u2212", "-")


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\xa0')


def is_comment(line: str) -> bool:
    return _COMMENT_LINE.match(line) is not None


def uncommented(line: str) -> str:
    """Return what stands behind a line's comment mark, if it starts with one."""
    mark = _COMMENT_LINE.match(line)
    return line[mark.end() :] if mark else line


def split_cells(line: str, separator: Separator) -> list[str]:
    line = _TRAILING_COMMENT.sub("", line)
    if separator is None:
        return [cell.strip('"') for cell in _WORD.findall(line)]
    if '"' in line:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    return [cell.strip() for cell in line.split(separator)]


def split_labels(line: str, separator: Separator) -> list[str]:
    """Split a line as `split_cells` does, but keep `x [m]` whole, and drop empty cells at the end."""
    if separator is None:
        return [label.strip('"') for label in _WORD_WITH_UNIT.findall(_TRAILING_COMMENT.sub("", line))]
    return split_cells(line.rstrip(f"{separator} "), separator)
