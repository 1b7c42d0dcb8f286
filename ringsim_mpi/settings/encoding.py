"""Text is decoded however editors and spreadsheets have saved it."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)


def detect_encoding(start: bytes) -> tuple[str, int]:
    """Return the encoding of a file that starts with these bytes, and the length of its byte-order mark."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding, len(mark)
    even, odd = start[:512:2], start[1:512:2]
    if odd.count(0) > 0.7 * len(odd) and not even.count(0):
        return "utf-16-le", 0
    if even.count(0) > 0.7 * len(even) and not odd.count(0):
        return "utf-16-be", 0
    return "utf-8", 0


def decode(data: bytes, encoding: str) -> str:
    """Decode bytes, as Windows-1252 if they are not UTF-8: keys and numbers are the same in every code page."""
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
