"""Sound files that are easy to misread, or to refuse for a part that is not used."""

import datetime as dt
import io
import sys
import time
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import xlsxwriter
from pyarrow import feather
from small_tables import FRAME, A, B, check, read, saved

import ihsbench as ib
from ihsbench.errors import Failure

ROWS = [("a", "y"), (1, 5), (3, 6), (0, 8)]


def loaded(name, **options):
    return [np.asarray(each).tolist() for each in ib.load(name, **options)]


# Workbooks. A sheet is a list of rows, or a dict from (row, column) to a value, counting from 0.


def cells_of(sheet):
    if isinstance(sheet, dict):
        return sheet
    return {(i, j): value for i, row in enumerate(sheet) for j, value in enumerate(row)}


def write_xlsx(sheets, hidden=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, sheet in sheets.items():
        page = book.create_sheet(name)
        page.sheet_state = "veryHidden" if name in hidden else "visible"
        for (i, j), value in cells_of(sheet).items():
            cell = page.cell(i + 1, j + 1, value)
            if isinstance(value, dt.timedelta):
                cell.number_format = "h:mm"
    book.save("book.xlsx")
    return "book.xlsx"


def ods_cell(value):
    if isinstance(value, dt.timedelta):
        hours, sign = value.total_seconds() / 3600, "-" * (value.days < 0)
        about = f'office:value-type="time" office:time-value="{sign}PT{abs(hours):02.0f}H00M00S"'
    elif not isinstance(value, str):
        about = f'office:value-type="float" office:value="{value}"'
    elif value.startswith("="):
        about = f'table:formula="of:{value}"'
    else:
        text = f"<text:p>{value}</text:p>"
        return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'
    return f"<table:table-cell {about}/>"


def ods_run(items, gap):
    """Items by their places, with an element for each gap between them."""
    out, place = [], 0
    for at, item in sorted(items.items()):
        out += [gap.format(at - place) * (at > place), item]
        place = at + 1
    return "".join(out)


def write_ods(sheets, hidden=()):
    tables = []
    for name, sheet in sheets.items():
        rows = {}
        for (i, j), value in cells_of(sheet).items():
            rows.setdefault(i, {})[j] = ods_cell(value)
        blank = '<table:table-cell table:number-columns-repeated="{}"/>'
        rows = {
            i: f"<table:table-row>{ods_run(row, blank)}</table:table-row>"
            for i, row in rows.items()
        }
        gap = '<table:table-row table:number-rows-repeated="{}"><table:table-cell/>'
        inside = ods_run(rows, f"{gap}</table:table-row>")
        style = "hid" if name in hidden else "seen"
        about = f'table:name="{name}" table:style-name="{style}"'
        tables.append(f"<table:table {about}>{inside}</table:table>")
    names = "office", "table", "text", "style"
    spaces = [f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"' for x in names]
    hiding = '<style:table-properties table:display="false"/>'
    style = f'<style:style style:name="hid">{hiding}</style:style>'
    body = f"<office:body><office:spreadsheet>{''.join(tables)}</office:spreadsheet></office:body>"
    with zipfile.ZipFile("book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        content = f"<office:automatic-styles>{style}</office:automatic-styles>{body}"
        archive.writestr(
            "content.xml", f"<office:document {' '.join(spaces)}>{content}</office:document>"
        )
    return "book.ods"


workbooks = pytest.mark.parametrize("write", [write_xlsx, write_ods])


@workbooks
def test_a_sheet_is_read_whole(write):
    name = write({"Data": [list(FRAME.columns), *FRAME.to_numpy().tolist()]})
    check(read(Path(name).read_bytes()))


@workbooks
@pytest.mark.parametrize("hours", [[6, 18, 24, 12], [24, 30, 48, 36], [6, 1692, 24, -12], [6, 18]])
def test_times_of_a_day_or_more(write, hours):
    rows = [("end", "y"), *((dt.timedelta(hours=h), k) for k, h in enumerate(hours))]
    assert loaded(write({"s": rows}))[0] == [[h / 24] for h in hours]


@pytest.mark.parametrize("years", [(1900, 1970), (1850, 2020), (1904, 1904)])
def test_early_dates(years):
    dates = [dt.date(year, 1, 5) for year in years]
    days = [[(date - dt.date(1970, 1, 1)).days] for date in dates]
    assert loaded(write_xlsx({"s": [("born", "y"), *zip(dates, (1, 2), strict=True)]}))[0] == days


@workbooks
def test_the_sheet_is_visible_and_not_empty(write):
    other = [("k", "v"), (7, 10), (2, 20), (3, 35)]
    name = write({"lookup": other, "data": ROWS}, hidden=["lookup"])
    assert loaded(name)[1] == [5, 6, 8] and loaded(name, sheet="lookup")[1] == [10, 20, 35]
    assert loaded(write({"short": ROWS[:2], "empty": []})) == [[[1]], [5]]
    with pytest.raises(ib.InputError, match="--sheet"):
        ib.load(write({"empty": [], "lookup": other}, hidden=["lookup"]))


@workbooks
@pytest.mark.parametrize("far", [(29, 16383), (1048575, 0), (0, 16383)])
def test_a_space_in_a_far_cell(write, far):
    assert loaded(write({"s": cells_of(ROWS) | {far: " "}})) == [[[1], [3], [0]], [5, 6, 8]]


@workbooks
def test_a_sheet_that_is_too_spread_out_is_refused(write):
    with pytest.raises(ib.InputError, match="stray cells"):
        ib.load(write({"s": cells_of(ROWS) | {(1048575, 16383): " "}}))


def test_such_a_sheet_refuses_only_itself_in_excels_format():
    name = write_xlsx({"data": ROWS, "wild": {(50 * k, k): 1 for k in range(3000)}})
    assert loaded(name)[1] == [5, 6, 8]
    with pytest.raises(ib.InputError, match="stray cells"):
        ib.load(name, sheet="wild")


def write_by_xlsxwriter(sheets):
    with xlsxwriter.Workbook("book.xlsx") as book:
        page = book.add_worksheet()
        for place, value in cells_of(sheets["s"]).items():
            page.write(*place, value)
    return "book.xlsx"


@pytest.mark.parametrize("write", [write_xlsx, write_ods, write_by_xlsxwriter])
def test_formulas_that_were_never_calculated(write):
    name = write({"s": [(*row, "=2*A2" if k else "twice") for k, row in enumerate(ROWS)]})
    for options in ({}, {"target": "y", "missing": "mean"}, {"target": "y", "text": "drop"}):
        with pytest.raises(ib.InputError, match=r"'twice' has formulas that were never calculated"):
            ib.load(name, **options)
    assert loaded(name, drop="twice") == [[[1], [3], [0]], [5, 6, 8]]
    with pytest.raises(ib.InputError, match="never calculated"):
        ib.load(write({"s": [("a", "y"), ("=1", "=2"), ("=3", "=4")]}))


@pytest.mark.parametrize("write", [write_xlsx, write_ods, write_by_xlsxwriter])
@pytest.mark.parametrize("label", ["Total", "=SUM(A2:A4)"])
def test_a_row_of_totals_that_was_never_calculated(write, label):
    name = write({"s": [*ROWS, (label, "=SUM(B2:B4)")]})
    data = read(Path(name).read_bytes())
    assert data.b.tolist() == [5, 6, 8] and "never calculated: line 5" in data.notes[0]
    with pytest.raises(ib.InputError, match="never calculated"):
        ib.load(name, totals="keep")


@workbooks
def test_the_target_chooses_the_sheet(write):
    about = [("feature", "chi2", "p"), ("a", 24.5, 0.01), ("y", 3.1, 0.2), ("z", 9.9, 0.04)]
    name = write({"About": about, "Data": ROWS})
    assert loaded(name, target="Y") == [[[1], [3], [0]], [5, 6, 8]]
    model = ib.fit(write({"Notes": [("k", "v"), (1, 2), (3, 4)], "Data": ROWS}), "y")
    assert model.predict(name, sheet="Data").sum() == pytest.approx(19)
    with pytest.raises(ib.InputError, match=r"(?s)lacks the model's column.*--sheet"):
        model.predict(name)
    with pytest.raises(ib.InputError, match=r"no visible sheet has .* 'w'.*--sheet"):
        ib.load(name, target="w")


@workbooks
def test_a_row_that_numbers_the_columns(write):
    rows = {(0, 1): 1} | {(i + 1, j): x for (i, j), x in cells_of(ROWS).items()}
    assert loaded(write({"s": rows}), target="y") == [[[1], [3], [0]], [5, 6, 8]]


@workbooks
def test_a_message_gives_the_sheets_own_row(write):
    rows = {(i + 200, j + 2): x for (i, j), x in cells_of([*ROWS, ("1S", 2)]).items()}
    with pytest.raises(ib.InputError, match="line 205 has '1S'"):
        ib.load(write({"s": rows}))


def test_formulas_with_their_values():
    with xlsxwriter.Workbook("book.xlsx") as book:
        page = book.add_worksheet()
        page.write_column("A1", ["a", 1, 3, 0])
        page.write("B1", "y")
        for k, value in enumerate((2, 6, 0), 2):
            page.write_formula(f"B{k}", f"=2*A{k}", value=value)
        page.write_column("C1", ["z", "=A2", "=A3", "=A4"])
    assert loaded("book.xlsx", drop="z")[1] == [2, 6, 0]
    with pytest.raises(ib.InputError, match="'z' has formulas"):
        ib.load("book.xlsx")


# Dates.

DAYS = {dt.datetime(2024, 1, 1): 19723, dt.datetime(9999, 12, 31): 2932896}
DAYS |= {dt.datetime(1, 1, 1): -719162, dt.datetime(1960, 5, 1, 12): -3531.5}


@pytest.mark.parametrize("int96", [False, True])
@pytest.mark.parametrize("kind", [pa.timestamp("us"), pa.timestamp("ms", "UTC"), pa.date32()])
def test_far_dates(kind, int96):
    table = pa.table(
        {"t": pa.array(DAYS, pa.timestamp("us")).cast(kind, safe=False), "y": [1, 2, 3, 4]}
    )
    pq.write_table(table, "t.parquet", use_deprecated_int96_timestamps=int96)
    feather.write_feather(table, "t.feather")
    days = np.floor(list(DAYS.values())) if kind == pa.date32() else list(DAYS.values())
    for name in ("t.parquet", "t.feather"):
        np.testing.assert_array_equal(ib.load(name)[0].ravel(), days)


@pytest.mark.parametrize("last", ["9999-12-31", "31/12/9999", "9999-12-31 00:00:00"])
def test_far_dates_in_text(last):
    assert read(f"t,y\n2024-01-01,1\n{last},2\n").A.ravel().tolist() == [19723, 2932896]


# Parquet.


def test_a_partition_is_not_the_default_target():
    table = pd.DataFrame({"year": [2023, 2023, 2024], "a": [1, 3, 0], "y": [5, 6, 8]})
    table.to_parquet("t", partition_cols=["year"])
    assert loaded("./t") == [[[1, 2023], [3, 2023], [0, 2024]], [5, 6, 8]]
    assert loaded("./t", target="year")[1] == [2023, 2023, 2024]
    assert loaded("./t", drop="y")[1] == [1, 3, 0]


def test_an_index_that_only_a_later_part_has():
    Path("parts").mkdir()
    FRAME.to_parquet("parts/a.parquet")
    FRAME.iloc[[0, 1, 3]].to_parquet("parts/b.parquet")
    assert loaded("./parts")[1] == [*B, *B[[0, 1, 3]]]


def test_repeated_names():
    table = pa.table([[1.0, 2], [2.0, 5], [3.0, 1]], names=["a", "a", "y"])
    Path("parts").mkdir()
    pq.write_table(table, "parts/d.parquet")
    feather.write_feather(table, "d.feather")
    for name in ("parts/d.parquet", "./parts", "d.feather"):
        assert loaded(name) == [[[1, 2], [2, 5]], [3, 1]]


def test_parts_that_differ_in_a_column_that_is_not_used():
    Path("parts").mkdir()
    pq.write_table(pa.table({"id": [7], "a": [1], "y": [5.0]}), "parts/0.parquet")
    pq.write_table(pa.table({"id": ["x"], "a": [2.5], "y": [6.0]}), "parts/1.parquet")
    assert loaded("./parts", drop="id") == [[[1], [2.5]], [5, 6]]


def test_a_column_that_cannot_be_read_refuses_only_itself():
    wild = pa.array([[2**60], [0]], pa.list_(pa.timestamp("ms")))
    pq.write_table(pa.table({"w": wild, "a": [1, 2], "y": [5, 6]}), "d.parquet")
    assert loaded("d.parquet", drop="w") == [[[1], [2]], [5, 6]]
    with pytest.raises(ib.InputError, match=r"column 'w' .* cannot be read"):
        ib.load("d.parquet", text="encode")


# Stata.


def stata(labels, codes):
    table = pd.DataFrame({"k": codes, "y": [2.0, 4, 8, 14]})
    return saved(table.to_stata, write_index=False, value_labels={"k": labels})


def test_a_number_with_labels_for_some_values():
    data = read(stata({99: "refused"}, [23, 35, 99, 58]), text="encode")
    assert data.A.ravel().tolist() == [23, 35, 99, 58] and "{99: 'refused'}" in str(data.notes)
    data = read(stata({99: "refused"}, [23, 35, 99, 23]), categorical=("k",))
    assert data.columns == ["k=23", "k=35", "k=refused"]


def test_codes_that_share_a_label():
    data = read(stata({1: "north", 2: "other", 3: "other"}, [1, 2, 3, 1]), text="encode")
    assert data.columns == ["k=north", "k=other (2)", "k=other (3)"]


def test_statas_dates():
    table = pd.DataFrame({"t": pd.to_datetime(["1970-01-03", "2024-01-01"]), "y": [1, 2]})
    for style in ("td", "tc"):
        content = saved(table.to_stata, write_index=False, convert_dates={"t": style})
        assert read(content).A.ravel().tolist() == [2, 19723]
        left_aligned = content.replace(f"%{style}\0".encode(), f"%-{style}".encode())
        assert read(left_aligned).A.ravel().tolist() == [2, 19723]


# Files of variables.


def write_v73(**variables):
    with h5py.File("m.mat", "w", userblock_size=512) as file:
        for name, (value, kind) in variables.items():
            file[name] = np.transpose(value)
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with Path("m.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return Path("m.mat").read_bytes()


HANDLE = np.uint32([[0xDD000000, 2, 1, 1, 1, 1]]), "categorical"


def test_other_variables_refuse_nothing():
    odd = np.zeros((2, 2), [("real", "f8"), ("imag", "f8")]), "double"
    check(read(write_v73(A=(A, "double"), b=(B[:, None], "double"), z=odd, c=HANDLE)))
    names = np.array(["u", None], object)
    check(read(saved(np.savez, X=A, y=B, names=names, z=np.ones(3, complex))))
    check(read(saved(np.savez, data=A, target=B, shape=[4, 2], format="v1")))
    check(read(saved(scipy.io.savemat, {"A": A, "b": B, "Problem": {"name": "mine"}})))
    check(read(saved(np.savez, table=np.c_[A, B], names=names, version=2)))
    check(read(saved(scipy.io.savemat, {"M": np.c_[A, B], "title": "sales", "n": 4})))


def test_an_object_is_not_read_as_its_handle():
    with pytest.raises(ib.InputError, match="'y' is of MATLAB's class categorical"):
        read(write_v73(X=(np.ones((6, 2)), "double"), y=HANDLE))
    with pytest.raises(ib.InputError, match="'y' is of MATLAB's class cell"):
        read(saved(scipy.io.savemat, {"X": A, "y": np.array(list("abab"), object)}))


def test_an_object_in_a_file_of_version_5():
    def element(kind, data):
        return np.uint32([kind, len(data)]).tobytes() + data + bytes(-len(data) % 8)

    handle = saved(scipy.io.savemat, {"h": HANDLE[0]})[128:]
    names = b"".join(element(1, name) for name in (b"y", b"MCOS", b"categorical"))
    opaque = element(14, element(6, np.uint32([17, 0]).tobytes()) + names + handle)
    with pytest.raises(ib.InputError, match="'y' is of MATLAB's class categorical"):
        read(saved(scipy.io.savemat, {"X": A}) + opaque)
    check(read(saved(scipy.io.savemat, {"A": A, "b": B}) + opaque))


# Text.


@pytest.mark.parametrize("filler", ["x", "1", "1 ", "$ ", "#", "-", "1,", "\n", "so, then\n"])
def test_a_long_cell(filler):
    began, cell = time.process_time(), f'"{filler * 140_000}z"'
    data = read(f"t,a,y\nx,1,5\n{cell},3,6\nz,0,8\n", drop=("t",))
    assert data.b.tolist() == [5, 6, 8] and time.process_time() - began < 30


@pytest.mark.parametrize("lines", [1, 40, 3000])
@pytest.mark.parametrize("line", ["12 High St, Ely, 3", "7,8,9", 'said ""4, 5, 6""'])
def test_a_cell_of_many_lines_that_look_like_rows(line, lines):
    cell = "\n".join(["From:", *[line] * lines, "end"])
    data = read(f't,a,y\nx,1,5\n"{cell}",3,6\nz,0,8\n', drop=("t",))
    assert data.A.tolist() == [[1], [3], [0]] and data.b.tolist() == [5, 6, 8]
    with pytest.raises(ib.InputError, match=f"line {lines + 5} has 'o'"):
        read(f't,a,y\nx,1,5\n"{cell}",3,6\nz,o,8\n', drop=("t",))


@pytest.mark.parametrize("rows", ['"x,3,6\nz,0,8\n"w,2,7\n', '",3,6\n",0,8\n'])
def test_two_stray_quotes_swallow_no_rows(rows):
    with pytest.raises(ib.InputError, match="quote near line 8 is not closed"):
        read("t,a,y\n" + "x,1,5\n" * 6 + rows, drop=("t",))


def test_an_unclosed_quote_is_still_found():
    with pytest.raises(ib.InputError, match="not closed"):
        read("t,a,y\n" + "x,1,5\n" * 3000 + '"x,3,6\n' + "z,0,8\n" * 50_000, drop=("t",))


@pytest.mark.parametrize("cells", [("01/02/2024", "03/04/2024"), ("$5", "€7")])
def test_unclear_text_is_levels_only_if_asked(cells):
    content = f"t,y\n{cells[0]},1\n{cells[1]},2\n"
    assert read(content, categorical=("t",)).columns == [f"t={cell}" for cell in cells]
    with pytest.raises(ib.InputError, match=r"--dates|one unit"):
        read(content, text="encode")


def test_a_huge_integer_in_a_column_that_is_not_used():
    lines = "".join(f'{{"id": {10**400}, "a": {k}, "y": 1}}\n' for k in range(2))
    assert read(lines, drop=("id",)).A.tolist() == [[0], [1]]


# What is blamed.


@pytest.mark.parametrize("name", ["h5py", "python_calamine", "pyarrow.parquet"])
def test_a_library_that_cannot_be_imported_is_blamed(name, monkeypatch):
    files = {"h5py": write_v73(A=(A, "double")), "pyarrow.parquet": saved(FRAME.to_parquet)}
    content = files.get(name) or Path(write_xlsx({"s": ROWS})).read_bytes()
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(Failure, match=f"needs the library {name}") as caught:
        read(content)
    assert "damaged" not in str(caught.value)


def test_only_damage_is_called_so(monkeypatch):
    whole = Path(write_xlsx({"s": ROWS})).read_bytes()
    with pytest.raises(ib.InputError, match="the file is truncated or damaged"):
        read(whole[: len(whole) // 2])
    monkeypatch.setattr(pq, "ParquetFile", lambda *_, **__: io.BytesIO().no_such_thing)
    with pytest.raises(ib.InputError, match=r"cannot be read \(AttributeError"):
        read(saved(FRAME.to_parquet))


@pytest.mark.parametrize("n", [40, 3000])
def test_a_cell_of_a_text_column_does_not_set_the_decimal_mark(n):
    rows = [f"{'1,2' if k == n - 3 else 'ok'}\t{1 + k / 1000:.3f}\t{k}\n" for k in range(n)]
    Path("t.tsv").write_text("remark\tx\ty\n" + "".join(rows), encoding="utf-8")
    np.testing.assert_allclose(ib.load("t.tsv", drop="remark")[0][:, 0], 1 + np.arange(n) / 1000)


@pytest.mark.parametrize(
    ("word", "encoding"),
    [("Genève", "mac_roman"), ("Müller", "cp850"), ("東京、大阪", "shift_jis")],
)
def test_another_code_page_keeps_its_numbers(word, encoding):
    Path("t.csv").write_text(f"town,a,y\n{word},1.5,2\nEly,2.5,3\nRye,4,5\n", encoding=encoding)
    assert ib.load("t.csv", drop="town")[0].ravel().tolist() == [1.5, 2.5, 4]


def test_arff_may_have_tabs_after_its_keywords():
    head = "@relation\tt\n@attribute\ta\tnumeric\n@attribute\ty\tnumeric\n@data\n"
    Path("t.arff").write_text(head + "1,2\n2,4\n3,7\n", encoding="utf-8")
    assert ib.load("t.arff")[1].tolist() == [2, 4, 7]
