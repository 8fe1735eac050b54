"""From a file on disk to clean text: compression, encodings and line ends."""

from __future__ import annotations

import codecs
import io
import os
import re
import unicodedata
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

from epipy._utils import require_memory
from epipy._utils import validation as check

FilePath: TypeAlias = str | os.PathLike[str]

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SAVE_AS_CSV = "is a spreadsheet workbook; save the sheet as CSV"


class Text(NamedTuple):
    """The content of a file, and whether its encoding had to be guessed."""

    file: str
    content: str
    guessed: bool


def read_bytes(path: Any) -> tuple[str, bytes]:
    """Return the name and the unpacked content of a local file."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the path of a file, not {check.show(path)}")
    if re.match(r"[A-Za-z][\w+.-]+://", os.fspath(path)):
        raise ValueError(f"{check.show(path)} is a URL; download the file and give its path")
    file = Path(path).expanduser()
    with file.open("rb") as raw:
        data = _drain(file.name, raw)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{file.name} {_SAVE_AS_CSV}")
    return file.name, _unpack(file.name, data)


def _drain(name: str, stream: IO[bytes] | io.BufferedIOBase) -> bytes:
    """Read in blocks, so that Ctrl-C is heard and a file too large is refused in time."""
    blocks = []
    while block := stream.read(1 << 22):
        blocks.append(block)
        require_memory(6 * (len(blocks) << 22), f"reading {name}", "split the file")
    return b"".join(blocks)


def _unpack(name: str, data: bytes) -> bytes:
    """Undo the compression that the first bytes announce, whatever the file is called."""
    import bz2
    import gzip
    import lzma
    import zipfile
    import zlib

    packed = io.BytesIO(data)
    try:
        if data.startswith(b"\x1f\x8b"):
            return _drain(name, gzip.GzipFile(fileobj=packed))
        if re.match(rb"BZh\d1AY&SY", data):
            return _drain(name, bz2.BZ2File(packed))
        if data.startswith(b"\xfd7zXZ\0"):
            return _drain(name, lzma.LZMAFile(packed))
        if not data.startswith(b"PK\x03\x04"):
            return data
        archive = zipfile.ZipFile(packed)
        members = [m for m in archive.namelist() if not re.search("^__MACOSX/|/$", m)]
        if {"[Content_Types].xml", "mimetype"} & set(members):
            raise ValueError(f"{name} {_SAVE_AS_CSV}")
        if len(members) != 1:
            raise ValueError(f"{name} holds {check.listing(members)}; extract the one to read")
        return _drain(name, archive.open(members[0]))
    except (EOFError, OSError, RuntimeError, lzma.LZMAError, zipfile.BadZipFile, zlib.error) as why:
        raise ValueError(f"{name} cannot be unpacked ({why}); is it complete?") from None


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # The digits and separators of a table leave every other byte of UTF-16 zero.
    head = data[:2000]
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[start::2].count(0) > len(head) / 4:
            return encoding
    return None


def decode(file: str, data: bytes, encoding: str | None) -> Text:
    """Return `data` as composed Unicode with plain line ends and no byte-order mark."""
    if not isinstance(encoding, str | None):
        raise TypeError(f"encoding must be a name such as 'cp1252', not {check.show(encoding)}")
    encoding = _evident_encoding(data) or encoding
    guessed = False
    try:
        content = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"unknown encoding {check.show(encoding)}; try 'cp1252'") from None
    except UnicodeDecodeError as error:
        if encoding:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise ValueError(f"{file}, line {line}: the text is not valid {encoding}") from None
        # Only the bytes that are not UTF-8 are guessed at, since edited files mix the two.
        content = re.sub("[\udc80-\udcff]", _western, data.decode("utf-8", "surrogateescape"))
        guessed = True
    if not content.isascii():
        content = unicodedata.normalize("NFC", content).replace("\ufeff", "").replace("\xa0", " ")
    if "\r" in content:
        content = content.replace("\r\n", "\n").replace("\r", "\n")
    if re.search("[\x01-\x08\x0e-\x19]", content[:2000]):
        raise ValueError(f"{file} is not a text file; save the table as CSV")
    return Text(file, content.replace("\0", "").removesuffix("\x1a"), guessed)


def _western(escaped: re.Match[str]) -> str:
    byte = ord(escaped[0]) - 0xDC00
    return bytes([byte]).decode("cp1252", "ignore") or chr(byte)


def read_text(path: Any, encoding: str | None) -> Text:
    """Return the text of a local file, which may be compressed."""
    return decode(*read_bytes(path), encoding)
