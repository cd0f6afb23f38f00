"""Excel's workbooks, through calamine.

That holds a sheet as the rectangle round all its cells, cannot tell of a formula with no value, and
misreads times outside one day and dates before the calendar's first. So where any of that would
matter, it is given a copy of the workbook with its XML mended.
"""

import io
import posixpath
import re
import zipfile
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from itertools import compress
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

from ihsbench.errors import library
from ihsbench.kernels.memory import require_memory
from ihsbench.tables.base import Format, Table, starts_with
from ihsbench.tables.options import ReadOptions
from ihsbench.tables.workbook import UNCALCULATED, Cells, Sheet, closed_up, table_of

BOOK, LINKS, STYLES = "xl/workbook.xml", "xl/_rels/workbook.xml.rels", "xl/styles.xml"
SERIAL_ZERO = datetime(1899, 12, 30)  # as the programs that write dates before 1900 count
BUILT_IN = dict.fromkeys((14, 15, 16, 17, 22), "d") | dict.fromkeys((18, 19, 20, 21, 45, 47), "t")
DURATION = "46"  # These are the numbers of the formats of dates and times in ECMA-376.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]')  # what is not a code in a format
SPREAD = 4  # A rectangle may have this many cells for each that is stored,
SMALL = 2**16  # and so many more.
_PLACE = re.compile(rb"""(<(?:\w+:)?c\s[^>]*?(?<=\s)r=["'])([A-Z]+)(\d+)""")
_ROW_NUMBER = re.compile(rb"""(<(?:\w+:)?row\b[^>]*?)\sr=["']\d+["']""")
_EMPTY_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?(?<=\s)r=[^>]*/>""")
_FORMULA = re.compile(
    rb"<(?P<prefix>(?:\w+:)?)c(?P<about>\s[^>]*)?>\s*<(?P=prefix)f\b(?:[^>]*/>|[^>]*>[^<]*</[^>]*>)"
    rb"\s*(?:<(?P=prefix)v\s*/>|<(?P=prefix)v>(?P<value>[^<]*)</[^>]*>)?\s*</(?P=prefix)c>"
)
_HAS_FORMULA = re.compile(rb"[<:]f[\s>/]")
_TYPE = re.compile(rb"""\st=["'](\w+)["']""")


def read(path: Path, options: ReadOptions) -> Table:
    with path.open("rb") as file:
        book = _opened(file)
    kinds = library("python_calamine")
    sheets = [
        Sheet(
            x.name, x.visible == kinds.SheetVisibleEnum.Visible, partial(_cells, path, book, x.name)
        )
        for x in book.sheets_metadata
        if x.typ == kinds.SheetTypeEnum.WorkSheet
    ]
    return table_of(sheets, options)


def _opened(file: IO[bytes]) -> Any:
    return library("python_calamine").CalamineWorkbook.from_filelike(file)


def _cells(path: Path, book: Any, name: str) -> Cells:
    if zipfile.is_zipfile(path) and (mended := _mended(path, name)):
        book = _opened(mended)
    return list(map(list, book.get_sheet_by_name(name).to_python(False)))


def _mended(path: Path, name: str) -> IO[bytes] | None:
    """A copy of the workbook, unless this sheet is fine as it is."""
    with zipfile.ZipFile(path) as archive:
        if not {BOOK, LINKS} <= set(names := archive.namelist()):
            return None
        member = _member(archive, name)
        require_memory(archive.getinfo(member).file_size / 2, "this sheet", "Save it as CSV.")
        xml = archive.read(member)
        book, styles = archive.read(BOOK), archive.read(STYLES) if STYLES in names else b""
        is_stale = bool(re.search(rb"fullCalcOnLoad=.(1|true)", book))
        epoch = datetime(1904, 1, 1) if re.search(rb"date1904=.(1|true)", book) else SERIAL_ZERO
        new_styles, dated = _with_times_as_durations(styles)
        sheet = _with_early_dates_written(_with_formulas_marked(xml, is_stale), dated, epoch)
        mended = {member: _drawn_together(sheet), STYLES: new_styles}
        if mended == {member: xml, STYLES: styles}:
            return None
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as out:
            for each in names:
                if each == member or not re.match(r"xl/(worksheets|media)/", each):
                    out.writestr(each, mended.get(each) or archive.read(each))
    copy.seek(0)
    return copy


def _member(archive: zipfile.ZipFile, name: str) -> str:
    sheets = ElementTree.fromstring(archive.read(BOOK)).iterfind("{*}sheets/{*}sheet")
    about = next(sheet.attrib for sheet in sheets if sheet.get("name") == name)
    link = next(value for key, value in about.items() if key.endswith("}id"))
    target = next(x for x in ElementTree.fromstring(archive.read(LINKS)) if x.get("Id") == link)
    return posixpath.normpath(posixpath.join("/xl", target.attrib["Target"])).lstrip("/")


def _with_times_as_durations(styles: bytes) -> tuple[bytes, list[int]]:
    """The styles with each format of a time alone changed to [h]:mm:ss; and which show a date."""
    if not styles:
        return styles, []
    root, kinds = ElementTree.fromstring(styles), dict(BUILT_IN)
    for custom in root.iterfind("{*}numFmts/{*}numFmt"):
        code = _LITERAL.sub("", custom.get("formatCode", "")).lower()
        kinds[int(custom.attrib["numFmtId"])] = (
            "d" if set(code) & set("dy") else "t" * ("h" in code)
        )
    own = root.findall("{*}cellXfs/{*}xf")
    found = [kinds.get(int(style.get("numFmtId", 0))) for style in own]
    for style in compress(own, (kind == "t" for kind in found)):
        style.set("numFmtId", DURATION)
    dated = [k for k, kind in enumerate(found) if kind == "d"]
    return ElementTree.tostring(root) if "t" in found else styles, dated


def _with_early_dates_written(xml: bytes, styles: list[int], epoch: datetime) -> bytes:
    def written(found: re.Match[bytes]) -> bytes:
        with suppress(OverflowError):
            return _text_cell(found, str(epoch + timedelta(days=float(found["value"]))))
        return found[0]

    style = "|".join(map(str, styles)).encode()
    about = rb"(?P<about>\s[^>]*?\bs=.(?:%b)\D[^>]*)" % style
    cell = rb"<(?P<prefix>(?:\w+:)?)c%b><[\w:]*v>(?P<value>-[\d.]+)</[^>]*></[^>]*>" % about
    return re.sub(cell, written, xml) if styles else xml


def _with_formulas_marked(xml: bytes, is_stale: bool) -> bytes:
    """Libraries store no value for a formula, or a zero in a book that asks to be calculated."""
    if not _HAS_FORMULA.search(xml):
        return xml

    def column(found: re.Match[bytes]) -> bytes:
        place = _PLACE.match(found[0])
        return place[2] if place else b""

    formulas = _FORMULA.finditer(xml) if is_stale else ()
    calculated = {column(found) for found in formulas if found["value"] not in (b"0", b"", None)}

    def marked(found: re.Match[bytes]) -> bytes:
        has_value = found["value"] or b"str" in _TYPE.findall(found["about"] or b"")
        is_sound = has_value and (not is_stale or column(found) in calculated)
        return found[0] if is_sound else _text_cell(found, UNCALCULATED)

    return _FORMULA.sub(marked, xml)


def _text_cell(old: re.Match[bytes], text: str) -> bytes:
    prefix, about = old["prefix"].decode(), _TYPE.sub(b"", old["about"] or b"").decode()
    return f'<{prefix}c{about} t="str"><{prefix}v>{text}</{prefix}v></{prefix}c>'.encode()


def _drawn_together(xml: bytes) -> bytes:
    """Without the empty columns and long gaps, if far cells would make its rectangle too large."""
    rows, columns, count = _in_use(xml)
    width = max(map(_number, columns), default=0)
    if max(rows, default=0) * width <= SPREAD * count + SMALL:
        closed_up(rows, width)
        return xml
    xml = _ROW_NUMBER.sub(rb"\1", _EMPTY_CELL.sub(b"", xml))
    rows, columns, _ = _in_use(xml)
    places = closed_up(rows, len(columns))
    letters = {old: _letters(j) for j, old in enumerate(sorted(columns, key=_number), 1)}
    return _PLACE.sub(lambda at: b"%b%b%d" % (at[1], letters[at[2]], places[int(at[3])]), xml)


def _in_use(xml: bytes) -> tuple[set[int], set[bytes], int]:
    """The rows and the columns that have cells, and the number of those."""
    rows, columns, count = set(), set(), 0
    for place in _PLACE.finditer(xml):
        rows.add(place[3])
        columns.add(place[2])
        count += 1
    return set(map(int, rows)), columns, count


def _number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(letters)))


def _letters(number: int) -> bytes:
    rest, last = divmod(number - 1, 26)
    return (_letters(rest) if rest else b"") + bytes([ord("A") + last])


ZIPPED = Format(lambda probe: any(name.startswith("xl/") for name in probe.members), read)
OLD = Format(starts_with(b"\xd0\xcf\x11\xe0"), read, must_be_unpacked=True)
