"""From the bytes of a text file to its text."""

import codecs
import re
import unicodedata

from pymc_capture.errors import DataError, warn

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}


def decode(content: bytes, file: str, encoding: str | None = None) -> str:
    r"""The text, with "\n" for each line end and with one form of each accented letter.

    >>> decode("Río\r\n".encode("utf-16"), "sites.csv")
    'Río\n'
    """
    encoding = encoding or _marked_encoding(content)
    guessed = False
    try:
        text = content.decode(encoding or "utf-8")
    except (ValueError, LookupError) as error:
        if encoding:
            raise DataError(f"Cannot read {file} with encoding={encoding!r}: {error}.") from None
        # Byte by byte, since a file that was edited in two programs holds both encodings.
        text, guessed = content.decode("utf-8", "surrogateescape").translate(_WINDOWS), True
    if re.search("[\x01-\x08]", text[:4096]):
        raise DataError(
            f"{file} is not text, a workbook, Parquet or Stata's. Unpack it, or save it as CSV."
        )
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if guessed and (odd := re.search(r"[^\x00-\x7f]\w{0,20}", text)):
        warn(
            f"{file} is not UTF-8, and is read as Windows-1252: line {line_of(text, odd.start())} "
            f"has {odd[0]!r}. If that is wrong, give pc.read the encoding, as encoding='cp1251'."
        )
    if "\0" in text:
        warn(f"{file} has NUL bytes from line {line_of(text, text.index(chr(0)))}. Is it damaged?")
        text = text.replace("\0", " ")
    if not text.isascii():
        text = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b]", "", text))
    return text.removesuffix("\x1a")  # DOS programs end a file with it


def line_of(text: str, position: int) -> int:
    """The number of the line that holds a position, counting from 1."""
    return text.count("\n", 0, position) + 1


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in nearly every other byte.
    for encoding, high in [("utf-16-le", content[1:400:2]), ("utf-16-be", content[:400:2])]:
        if high.count(0) > 0.7 * len(high):
            return encoding
    return None
