"""Ways in which people and their programs save one and the same table."""

import bz2
import gzip
import io
import lzma
import re
import unicodedata
import zipfile


def _zipped(text):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("folder/table.csv", text)
        archive.writestr("__MACOSX/._table.csv", "")
    return packed.getvalue()


def _each_line(change):
    return lambda text: "".join(f"{change(line)}\n" for line in text.splitlines())


def _below_header(line):
    return lambda text: text.replace("\n", f"\n{line}\n", 1)


#: Each takes comma-separated text with a header and no quotes, and returns text or bytes.
SAVINGS = {
    "clean": lambda text: text,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "doubled cr": lambda text: text.replace("\n", "\r\r\n"),
    "mixed line ends": lambda text: text.replace("\n", "\r\n", 2),
    "no last line end": str.rstrip,
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "zip": _zipped,
    "bars": lambda text: text.replace(",", "|"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "spaces around": lambda text: text.replace(",", " , "),
    "spaces after": lambda text: text.replace(",", ", "),
    "quotes": _each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "trailing separator": _each_line(lambda line: f"{line},"),
    "title": lambda text: f"Données du printemps\n{text}",
    "title and gap": lambda text: f"A title; with, marks\n\n{text}",
    "padded title": lambda text: f"Title{',' * text.splitlines()[0].count(',')}\n,\n{text}",
    "metadata": lambda text: f"Exported,2024-01-05\nBy,someone\n\n{text}",
    "comments": lambda text: f'# a "comment, with; marks\n{_below_header("% another")(text)}',
    "sep line": lambda text: f"sep=;\n{text.replace(',', ';')}",
    "empty rows": lambda text: f"\n{_below_header(' ')(text)}\n,\n",
    "header again": lambda text: re.sub(r"\A(.*\n)(.*\n)", r"\1\2\1", text),
}


def save(folder, content, name="table.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
