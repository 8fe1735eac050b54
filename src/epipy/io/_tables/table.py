"""The table that every reader starts from: cells of text that know their line."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epipy._utils import Floats, Ints, require_memory
from epipy._utils import validation as check
from epipy.io._tables.cells import find_gaps, is_total, is_withheld, numbers, spell, tidy_codes
from epipy.io._tables.layout import fold, sniff, without_remarks
from epipy.io._tables.parser import parse, parse_frame
from epipy.io._tables.source import Text

if TYPE_CHECKING:
    import pandas as pd


class Table:
    """The cells of a delimited file or a DataFrame, without its title, comments and empty rows.

    Each distinct text is stored once in `words`, and `cells` holds indexes into it, so the work of
    understanding a cell is done once however often it is repeated. Word 0 is the empty text.
    `names` is the header, or None. `notes` gathers what the user must be told.
    """

    def __init__(
        self,
        source: Text | pd.DataFrame,
        known: Iterable[object],
        *,
        header: bool | None = None,
        decimal: str | None = None,
        one_column: bool = False,
    ) -> None:
        header = optional_flag("header", header)
        self._decimal = None if decimal is None else check.choice("decimal", decimal, (".", ","))
        self.names: list[str] | None = None
        self.notes: list[str] = []
        self._melted = False
        if isinstance(source, Text):
            self._read_text(source, known, header, one_column)
        else:
            self._read_frame(source)
        if not len(self.cells):
            raise ValueError(f"{self.file} has a header but no rows of data")

    def _read_text(
        self, text: Text, known: Iterable[object], header: bool | None, one_column: bool
    ) -> None:
        self.file, self._guessed, self._unit = text.file, text.guessed, "line"
        self.notes += text.notes
        bare = without_remarks(text.content)
        names = {fold(name) for name in known if isinstance(name, str)} - {""}
        layout = sniff(text.content, bare, names, header, one_column)
        if layout is None:
            raise ValueError(
                f"{self.file} holds no table: no line has two cells with a comma, semicolon, "
                "tab, bar or space between them, other than comments"
            )
        self._separator = layout.separator
        self.words, self.cells, self.lines = parse(self.file, bare, layout)
        self.keep(np.asarray(self.cells.any(axis=1)))
        self._trim(len(layout.names or ()))
        if layout.names is not None:
            self._name(layout.names)
        if len(bare) < len(text.content):
            self._check_comments(text.content)

    def _read_frame(self, frame: pd.DataFrame) -> None:
        """Take the cells of a DataFrame, with its index unless that merely numbers the rows."""
        import pandas as pd

        self.file, self._guessed, self._unit, self._separator = "the DataFrame", False, "row", ","
        if frame.empty:
            raise ValueError(f"{self.file} is empty")
        unnamed = frame.columns.equals(pd.RangeIndex(frame.shape[1]))
        numbered = frame.index.names == [None] and frame.index.dtype.kind in "iu"
        square = set(map(spell, frame.columns)) == set(
            map(spell, frame.index[: frame.shape[1] + 1])
        )
        names = list(map(spell, frame.columns))
        if not numbered or (square and not (unnamed and frame.index.is_monotonic_increasing)):
            names = [spell(name or "") for name in frame.index.names] + names
            frame, unnamed = frame.reset_index(allow_duplicates=True), False
        self.names = None if unnamed else names
        self.words, self.cells = parse_frame(frame)
        self.lines = np.arange(len(frame))
        self.keep(np.asarray(self.cells.any(axis=1)))

    def _trim(self, least: int) -> None:
        """Drop the empty columns on the right."""
        filled = np.flatnonzero(self.cells.any(axis=0))
        self.cells = self.cells[:, : max(least, filled.max(initial=0) + 1)]

    def _name(self, names: list[str]) -> None:
        """Set the header, and drop its repeats, which joining files leaves behind."""
        if len(names) < self.width:
            extra = self.cells[:, len(names) :].any(axis=1)
            if not extra.all():
                cause = "there are more cells than column names; is a separator inside a value?"
                raise self.error(int(extra.argmax()), cause)
        self.names = names + [""] * (self.width - len(names))
        if names[-1] in self.words:
            rows = np.flatnonzero(self.cells[:, len(names) - 1] == self.words.index(names[-1]))
            repeats = [row for row in rows.tolist() if self.row(row) == self.names]
            self.keep(~np.isin(np.arange(len(self.cells)), repeats))

    def _check_comments(self, content: str) -> None:
        """Refuse a file in which a line that starts with # may be data, as with hashtags."""
        if any(re.match(r"#\w+$", word) for word in self.words) and (
            doubt := re.search(r"^#\w", content, re.MULTILINE)
        ):
            line = content.count("\n", 0, doubt.start()) + 1
            raise ValueError(
                f"{self.file}, line {line}: this may be a comment or a label that starts with #; "
                "put such labels in quotation marks, or a space after the # of a comment"
            )

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.cells.shape[1]

    def row(self, row: int) -> list[str]:
        """Return the cells of a row."""
        return [self.words[k] for k in self.cells[row]]

    def name(self, column: int) -> str:
        """Return the name of a column, which is empty if there is no header."""
        return self.names[column] if self.names else ""

    def key(self, column: int) -> str | int:
        """Return what the user would call a column: its name, or else its position."""
        return self.name(column) or column

    def sample(self, column: int) -> list[str]:
        """Return a few dozen of the different values in a column, to judge what it holds."""
        cells = self.cells[:, column]
        cells = cells[cells > 0]
        words = (self.words[k] for k in np.unique(cells[:: len(cells) // 40 + 1]))
        return [word for word in words if not is_withheld(word)]

    def melt(self, columns: list[int], name: str) -> list[int]:
        """Replace `columns` by two last ones, with their names and their cells; return the rest."""
        names, rows = self.take_header(), len(self.cells)
        others = sorted(set(range(self.width)) - set(columns))
        size = rows * len(columns) * (8 * len(others) + 100)
        require_memory(size, f"the columns of {self.file}", "choose rows with where=")
        headers = np.arange(len(columns), dtype=np.int32) + len(self.words)
        self.words += [names[k] for k in columns]
        labels = np.repeat(self.cells.T[others], len(columns), axis=1)
        self.cells = np.vstack([labels, np.tile(headers, rows), self.cells[:, columns].ravel()]).T
        self.lines, self._melted = np.repeat(self.lines, len(columns)), True
        self.names = [*(names[k] for k in others), name, "counts"]
        return others

    def keep(self, rows: NDArray[np.bool_]) -> None:
        """Drop all but the chosen rows."""
        if not rows.all():
            # Columns stay contiguous, as they are what is read.
            self.cells, self.lines = self.cells.T.compress(rows, axis=1).T, self.lines[rows]

    def take_header(self) -> list[str]:
        """Return the names of the columns, from the first row if none was seen to be a header."""
        if self.names is None:
            self.names = self.row(0)
            self.cells, self.lines = self.cells[1:], self.lines[1:]
        return self.names

    def error(self, row: int, cause: str) -> ValueError:
        """Return an error that names the line of a row."""
        return ValueError(f"{self.file}, {self._unit} {self.lines[row]}: {cause}")

    def describe(self) -> str:
        """Return the columns, for a message."""
        if self.names is None:
            return f"it has no header, and its first row holds {check.listing(self.row(0))}"
        return f"its columns are {check.listing(self.names, 30)}"

    def drop(self, rows: NDArray[np.bool_], why: str) -> None:
        """Drop the chosen rows, and make a note of it."""
        if rows.any():
            self.notes.append(f"dropped {'cells in ' * self._melted}{self.count(rows)} {why}")
            self.keep(~rows)
        if not len(self.cells):
            raise ValueError(f"{self.file} has no usable rows: {'; '.join(self.notes)}")

    def drop_totals(self, columns: Iterable[int]) -> None:
        """Drop the rows that one of `columns` marks as totals, unless it so marks every row."""
        for column in columns:
            if not (totals := self.where(column, is_total)).all():
                self.drop(totals, "of totals")

    def count(self, rows: NDArray[np.bool_]) -> str:
        """Return how many rows are chosen and where they are, for a message."""
        lines = np.unique(self.lines[rows])
        if len(lines) == 1:
            return f"1 row ({self._unit} {lines[0]})"
        more = ", ..." if len(lines) > 3 else ""
        return f"{len(lines):,} rows ({self._unit}s {', '.join(map(str, lines[:3]))}{more})"

    def warn(self) -> None:
        """Give all the notes as one warning, addressed to the caller of the reader."""
        if self.notes:
            warnings.warn(f"{self.file}: {'; '.join(self.notes)}", stacklevel=3)

    def find(self, aliases: Iterable[str]) -> int | None:
        """Return the column with the first of `aliases` that the header has, in any spelling."""
        names = self.names or []
        for alias in aliases:
            found = [k for k, name in enumerate(names) if name == alias] or [
                k for k, name in enumerate(names) if fold(name) == fold(alias) != ""
            ]
            if len(found) > 1:
                raise ValueError(f"{self.file} has {len(found)} columns named {check.show(alias)}")
            if found:
                return found[0]
        return None

    def column(self, key: Any) -> int:
        """Return the column that the user chose by its name or its position."""
        if not isinstance(key, str):
            return check.count(f"a column of {self.file}", key, high=self.width - 1)
        if (found := self.find([key])) is not None:
            return found
        if self.names is None:
            hint = f"{self.describe()}; give positions, counted from 0"
        else:
            hint = check.suggestion(key, self.names)
        raise ValueError(f"{self.file} has no column {check.show(key)}; {hint}")

    def columns(self, keys: Sequence[Any]) -> list[int]:
        """Return the different columns that the user chose."""
        found = [self.column(key) for key in keys]
        if len(set(found)) < len(found):
            raise ValueError(f"columns must all differ, but are {check.listing(keys)}")
        return found

    def distinct(self, columns: int | list[int]) -> tuple[list[str], Ints]:
        """Return the different texts in some columns, and the index among them of each cell."""
        used, index = renumber(self.cells[:, columns], len(self.words))
        return [self.words[k] for k in used.tolist()], index

    def where(self, column: int, test: Callable[[str], object]) -> NDArray[np.bool_]:
        """Tell which cells of a column pass a test."""
        words, index = self.distinct(column)
        return np.array([bool(test(word)) for word in words], dtype=bool)[index]

    def gaps(self, column: int) -> NDArray[np.bool_]:
        """Tell which cells of a column of labels or dates name nothing."""
        words, index = self.distinct(column)
        return find_gaps(words)[index]

    def labels(self, columns: int | list[int]) -> tuple[list[str], Ints]:
        """Return `distinct` for columns in which every cell must name something."""
        words, index = self.distinct(columns)
        if (gaps := find_gaps(words)).any():
            raise self.bad_cell(columns, gaps[index], "is not a label")
        texts = [word for word in words if not (word.isdigit() and word.isascii())]
        if texts and (tidy := tidy_codes(words)) != words:
            position = {word: k for k, word in enumerate(dict.fromkeys(tidy))}
            return list(position), np.array([position[word] for word in tidy])[index]
        self.note_encoding(texts)
        return words, index

    def note_encoding(self, labels: Iterable[str]) -> None:
        """Make a note if the encoding was guessed, and some of `labels` depend on that guess."""
        if self._guessed and (foreign := [label for label in labels if not label.isascii()]):
            self._guessed = False
            self.notes.append(
                f"the file is not UTF-8 and was read as Windows-1252, which gives "
                f"{check.listing(foreign, 3)}; pass encoding= to confirm or correct that"
            )

    def note_lookalikes(self, labels: Iterable[str]) -> None:
        """Make a note if two labels are probably one that was typed in two ways."""
        seen: dict[str, str] = {}
        for label in labels:
            if label[:1].isalpha() and seen.setdefault(fold(label), label) != label:
                pair = f"{check.show(seen[fold(label)])} and {check.show(label)}"
                self.notes.append(f"{pair} look alike, but were kept apart")
                return

    def bad_cell(self, columns: int | list[int], bad: NDArray[np.bool_], cause: str) -> ValueError:
        """Return an error about the first of the `bad` cells of some columns."""
        row, k = np.argwhere(bad.reshape(len(bad), -1))[0]
        column = np.atleast_1d(columns)[k]
        word = self.row(row)[column]
        melted = self._melted and column >= self.width - 2
        name = check.show(self.row(row)[-2] if melted else self.key(column))
        if melted and column == self.width - 2:
            return ValueError(f"{self.file}: {name} in the header {cause}")
        return self.error(
            row, f"{check.show(word) if word else 'the empty cell'} in column {name} {cause}"
        )

    def numbers(
        self,
        columns: int | list[int],
        *,
        whole: bool = False,
        signed: bool = False,
        counts: bool = False,
    ) -> Floats:
        """Return the finite numbers in some columns, with NaN for those that are missing.

        `counts` are whole, so that 1,234 has thousands, unless other values show that they are not.
        """
        words, index = self.distinct(columns)
        joined = " ".join(words)
        whole |= counts and not re.search(r"\.\d*[1-9]|,(?!\d{3}\b)\d", joined)
        # A point may group thousands only in counts, or where semicolons part the cells.
        written_counts = (whole or counts) and self._unit == "line"
        groups = "." in joined and (written_counts or self._separator == ";")
        marks = self._decimal or (".," if groups or "," in joined else ".")
        readings = []
        for mark in marks:
            values = numbers(words, mark)
            missing = np.isnan(values)
            missing[missing] = [is_withheld(words[k]) for k in np.flatnonzero(missing)]
            bad = ~missing & ~np.isfinite(values)
            if whole:
                bad |= ~missing & ((values != np.floor(values)) | (abs(values) > check.MAX_COUNT))
            readings.append((values, bad))
        values, bad = min(readings, key=lambda reading: reading[1].sum())
        if bad.any():
            raise self.bad_cell(columns, bad[index], f"is not a {'whole ' * whole}number")
        for other, wrong in readings:
            if not wrong.any() and (doubt := ~missing & (other != values)).any():
                cause = "may have decimals or thousands; pass decimal='.' or decimal=','"
                raise self.bad_cell(columns, doubt[index], cause)
        if not signed and (values < 0).any():
            raise self.bad_cell(columns, (values < 0)[index], "is negative")
        return values[index]

    def complete_numbers(self, column: int, what: str, *, signed: bool = False) -> Floats:
        """Return the numbers in a column in which none may be missing."""
        values = self.numbers(column, signed=signed)
        if np.isnan(values).any():
            raise self.bad_cell(column, np.isnan(values), f"is not {what}")
        return values


def renumber(codes: NDArray[np.integer], size: int) -> tuple[Ints, Ints]:
    """Return the different `codes`, all below `size`, and the index of each; without sorting."""
    codes, used = codes.astype(np.intp, copy=False), np.zeros(size, dtype=bool)
    used[codes] = True
    return np.flatnonzero(used), (np.cumsum(used) - 1)[codes]


def optional_flag(name: str, value: Any) -> bool | None:
    """Return `value`, which must be True, False or None."""
    return None if value is None else check.flag(name, value)


def column_keys(columns: Any, meaning: Sequence[str]) -> list[Any]:
    """Return the user's `columns` as a list with a name or a position for each meaning."""
    if columns is None:
        return []
    if not isinstance(columns, list | tuple) or len(columns) != len(meaning):
        raise TypeError(
            f"columns must be the names or positions ({', '.join(meaning)}), "
            f"not {check.show(columns)}"
        )
    return list(columns)
