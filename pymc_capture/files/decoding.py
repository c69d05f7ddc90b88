"""Decode the bytes of a text file, and work out its encoding if none is given."""

import codecs
import re
import unicodedata

from pymc_capture.errors import DataError, warn

# UTF-32 comes first, because its little-endian byte order mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Python's "surrogateescape" turns a byte b that is not UTF-8 into the code point 0xDC00 + b. This
# maps each of those to the character that the byte means in Windows-1252.
_CP1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}


def decode(content: bytes, file: str, encoding: str | None = None) -> str:
    r"""Decode a file to text, with "\n" for each line end and one form of each accented letter.

    >>> decode("Río\r\n".encode("utf-16"), "sites.csv")
    'Río\n'
    """
    encoding = encoding or _utf16_or_utf32(content)
    guessed = False
    try:
        text = content.decode(encoding or "utf-8")
    except (ValueError, LookupError) as error:
        if encoding:
            raise DataError(f"Cannot read {file} with encoding={encoding!r}: {error}.") from None
        # Only the bytes that are not UTF-8 are read as Windows-1252, since a file that was edited
        # in two programs can hold both encodings.
        text = content.decode("utf-8", "surrogateescape").translate(_CP1252)
        guessed = True
    # These control characters mark a binary file.
    if re.search("[\x01-\x08]", text[:4096]):
        raise DataError(
            f"{file} is not text, a workbook, Parquet or Stata's. Unpack it, or save it as CSV."
        )
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if guessed and (example := re.search(r"[^\x00-\x7f]\w{0,20}", text)):
        line = line_of(text, example.start())
        warn(
            f"{file} is not UTF-8, and is read as Windows-1252: line {line} has {example[0]!r}. "
            "If that is wrong, give pc.read the encoding, as encoding='cp1251'."
        )
    if "\0" in text:
        warn(f"{file} has NUL bytes from line {line_of(text, text.index(chr(0)))}. Is it damaged?")
        text = text.replace("\0", " ")
    if not text.isascii():
        # Invisible characters, or two encodings of one accent, would make equal ids differ.
        text = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b]", "", text))
    return text.removesuffix("\x1a")  # DOS programs end a file with it


def line_of(text: str, position: int) -> int:
    """The number of the line that holds a position, counting from 1."""
    return text.count("\n", 0, position) + 1


def _utf16_or_utf32(content: bytes) -> str | None:
    """Recognise UTF-16 or UTF-32 from the first bytes. Return None for any other encoding."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in nearly every other byte.
    for encoding, high_bytes in [("utf-16-le", content[1:400:2]), ("utf-16-be", content[:400:2])]:
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding
    return None
