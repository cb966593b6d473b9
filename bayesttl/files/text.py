"""Decoding the text files that people type or save. Every text reader starts here."""

import codecs
import os
import re
from pathlib import Path

from ..errors import InputError
from .packing import read_bytes

#: Priors, scenarios and mission files.
MAX_SETTINGS_BYTES = 1_000_000
MAX_TABLE_BYTES = 2_000_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and spreadsheets put in place of plain characters.
_PLAIN = {
    "\r\n": "\n",
    "\r": "\n",
    "\x1a": "",
    "\ufeff": "",
    "\u200b": "",
    "\u00a0": " ",
    "\u202f": " ",
    "\u2212": "-",
    "\u2013": "-",
    "\u201c": '"',
    "\u201d": '"',
    "\u2018": "'",
    "\u2019": "'",
    "\u03bc": "µ",
}
#: The bytes that are no UTF-8, as Windows-1252.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_text(path: Path, limit: int = MAX_SETTINGS_BYTES) -> str:
    """The text of a file, gzipped or not, in any usual encoding, with plain spaces and signs."""
    path = Path(os.path.expanduser(path))
    text = _decode(read_bytes(path, limit), path)
    if "\0" in text:
        raise InputError(f"{path}: is not a text file, or is damaged")
    for fancy, plain in _PLAIN.items():
        text = text.replace(fancy, plain)
    if not text.isascii():  # East Asian keyboards type wide letters and digits.
        text = re.sub("[\uff01-\uff5e]", lambda wide: chr(ord(wide[0]) - 0xFEE0), text)
    # A file that was copied from a manual may keep the fence around it.
    return re.sub(r"(?m)^```\w*[ \t]*$", "", text) if "```" in text else text


def _decode(raw: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:200]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path}: is truncated, or is not a text file") from None
    # Names and numbers are ASCII in every code page, and an unknown unit is refused later,
    # so a wrong guess here can only garble comments.
    return raw.decode("utf-8", "surrogateescape").translate(_WINDOWS)


def shorten(text: str) -> str:
    """A piece of the user's text, fit for a one-line message."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", text).strip()
    return text if len(text) <= 60 else f"{text[:57]}..."
