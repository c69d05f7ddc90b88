"""Unpack a compressed file: gzip, bzip2, xz, or a zip archive of one file."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from typing import IO, Any

from pymc_capture.errors import DataError, quoted
from pymc_capture.files import limits

# By the bytes that each format starts with, since files are often saved under the wrong extension.
_OPENERS: dict[bytes, Any] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_PARTS_OF_WORKBOOKS = {"[Content_Types].xml", "content.xml"}
_DAMAGE = (OSError, EOFError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile)


def unpacked(content: bytes, file: str) -> tuple[bytes, str]:
    """The content and the name of the file inside a compressed one. Any other is left as it is.

    >>> unpacked(gzip.compress(b"ch\\n01\\n"), "mice.csv.gz")
    (b'ch\\n01\\n', 'mice.csv')
    """
    try:
        for signature, opener in _OPENERS.items():
            if re.match(signature, content):
                inner = re.sub(r"(?i)\.(gz|bz2|xz)$", "", file)
                return _read(opener(io.BytesIO(content)), file), inner
        if content.startswith(b"PK\x03\x04") and zipfile.is_zipfile(io.BytesIO(content)):
            return _only_member(zipfile.ZipFile(io.BytesIO(content)), file) or (content, file)
    except _DAMAGE as error:
        raise DataError(f"Cannot unpack {file}: {error}. Is it damaged or cut short?") from error
    return content, file


def _only_member(archive: zipfile.ZipFile, file: str) -> tuple[bytes, str] | None:
    """The content and the name of an archive's one file, or None if the archive is a workbook."""
    names = archive.namelist()
    if _PARTS_OF_WORKBOOKS & set(names) or file.lower().endswith((".xlsx", ".xlsm", ".ods")):
        return None
    # macOS adds hidden files of its own.
    members = [name for name in names if not re.search(r"(^|/)(\.|__MACOSX/)|/$", name)]
    if len(members) != 1:
        raise DataError(
            f"{file} holds {len(members):,} files ({quoted(members, 4)}), and not one. Unpack it, "
            "and give the one with the data."
        )
    return _read(archive.open(members[0]), file), members[0].rsplit("/")[-1]


def _read(stream: IO[bytes], file: str) -> bytes:
    """Read up to the limit on size, so that a small file cannot unpack to fill the memory."""
    with stream:
        content = stream.read(limits.MAX_BYTES + 1)
    limits.check_bytes(f"{file}, unpacked,", len(content))
    return content
