"""From a path or an open file to clean text: compression, workbooks, encodings and line ends."""

from __future__ import annotations

import codecs
import importlib
import io
import os
import re
import unicodedata
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple, TypeAlias

from epipy._utils import require_memory
from epipy._utils import validation as check

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | IO[Any] | pd.DataFrame"

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# The first bytes of each compression, and the module that undoes it. pandas would go by the name of
# the file, which may lie or be unknown, and cannot stop at a file that unpacks past the memory.
_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY&SY": "bz2", rb"\xfd7zXZ\x00": "lzma"}
# What comes with the data in the archives of macOS, KONECT and the Network Repository.
_NOT_DATA = re.compile(r"(^|/)(__MACOSX/|\.[^./]|readme|licen[cs]e|meta\.|ent\.|$)", re.IGNORECASE)
_BLOCK = 1 << 22
#: The peak memory of a reader, in bytes for each byte of text.
_MEMORY_PER_BYTE = 10


class Text(NamedTuple):
    """The content of a file, whether its encoding was guessed, and what the user must be told."""

    file: str
    content: str
    guessed: bool = False
    notes: tuple[str, ...] = ()


def load(source: Any, encoding: str | None) -> Text | pd.DataFrame:
    """Return the text of a local or an open file, which may be compressed; or a DataFrame."""
    import pandas as pd

    if not isinstance(encoding, str | None):
        raise TypeError(f"encoding must be a name such as 'cp1252', not {check.show(encoding)}")
    if isinstance(source, pd.DataFrame | pd.Series):
        return pd.DataFrame(source)
    if isinstance(source, str | os.PathLike):
        if re.match(r"[A-Za-z][\w+.-]+://", os.fspath(source)):
            raise ValueError(f"{check.show(source)} is a URL; download the file and give its path")
        with Path(source).expanduser().open("rb") as stream:
            return load(stream, encoding)
    if not hasattr(source, "read"):
        raise TypeError(
            f"path must be a path, an open file or a DataFrame, not {check.show(source)}"
        )
    name = getattr(source, "name", None)
    file = Path(name).name if name and isinstance(name, str) else "the open file"
    data = _unpack(file, _read_all(file, source))
    if data.startswith(b"PK\x03\x04"):
        return _read_workbook(file, data)
    return _decode(file, data, "utf-8" if isinstance(source.read(0), str) else encoding)


def _read_all(file: str, stream: Any, packed: io.BytesIO | None = None) -> bytes:
    """Read in blocks, so that Ctrl-C is heard and a file too large is refused in time."""
    blocks: list[bytes] = []
    while block := stream.read(_BLOCK):
        blocks.append(block.encode() if isinstance(block, str) else block)
        # The share of the packed bytes that was used so far foretells the unpacked size.
        done = packed.tell() / len(packed.getvalue()) if packed and len(blocks) > 3 else 1
        _require_room(file, sum(map(len, blocks)) / done)
    return b"".join(blocks)


def _require_room(file: str, size: float) -> None:
    require_memory(_MEMORY_PER_BYTE * size, f"reading {file}", "split the file")


def _unpack(file: str, data: bytes) -> bytes:
    """Undo any compression, and return the one table of an archive. A workbook stays whole."""
    import lzma
    import tarfile
    import zipfile
    import zlib

    try:
        for start, module in _COMPRESSIONS.items():
            if re.match(start, data):
                packed = io.BytesIO(data)
                data = _read_all(file, importlib.import_module(module).open(packed), packed)
        if data[257:263] in (b"ustar\0", b"ustar "):
            with tarfile.open(fileobj=io.BytesIO(data)) as tar:
                member = _only_table(file, [entry.name for entry in tar if entry.isfile()])
                return _read_all(file, tar.extractfile(member))
        if data.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            _require_room(file, sum(entry.file_size for entry in archive.infolist()))
            if not {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                return _read_all(file, archive.open(_only_table(file, archive.namelist())))
    except (
        *(EOFError, OSError, RuntimeError, zlib.error),
        *(lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile),
    ) as why:
        raise ValueError(f"{file} cannot be unpacked ({why}); is it complete?") from None
    return data


def _only_table(file: str, members: list[str]) -> str:
    tables = [member for member in members if not _NOT_DATA.search(member)] or members
    if len(tables) != 1:
        raise ValueError(f"{file} holds {check.listing(tables)}; extract the one to read")
    return tables[0]


def _read_workbook(file: str, data: bytes) -> Text:
    """Return the first visible sheet that holds a table, as CSV with the same row numbers."""
    import pandas as pd

    try:
        with pd.ExcelFile(io.BytesIO(data), engine="openpyxl") as workbook:
            visible = [s.title for s in workbook.book.worksheets if s.sheet_state == "visible"]
            sheets = pd.read_excel(workbook, visible, header=None, dtype=object, na_filter=False)
    except ImportError:
        raise ImportError(f"reading {file} needs openpyxl: pip install openpyxl") from None
    except (LookupError, OSError, SyntaxError, TypeError, ValueError) as why:
        raise ValueError(f"{file} is no valid .xlsx file ({why}); save the sheet as CSV") from None
    first, *others = [name for name, sheet in sheets.items() if min(sheet.shape) > 1] or visible[:1]
    note = (
        f"read the sheet {first!r}, and not {check.listing(others)}; for another, pass "
        "pandas.read_excel(path, sheet_name)"
    )
    content = sheets[first].to_csv(header=False, index=False).encode()
    return _decode(file, content, "utf-8")._replace(notes=(note,) if others else ())


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # The digits and separators of a table leave every other byte of UTF-16 zero.
    head = data[:2000]
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[start::2].count(0) > len(head) / 4:
            return encoding
    return None


def _decode(file: str, data: bytes, encoding: str | None) -> Text:
    """Return `data` as composed Unicode with plain line ends and no byte-order mark."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{file} is an old or locked workbook; save the sheet as CSV or .xlsx")
    declared = re.match(rb"<\?xml[^>]*encoding=.([\w-]+)", data)
    encoding = _evident_encoding(data) or encoding or (declared[1].decode() if declared else None)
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
