import io
import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from hessfix import InputError

R = np.array([[1, -0.9, 0.25], [-0.9, 1, 0.3], [0.25, 0.3, 1]])
NAMES = ["age", "pay", "rest"]
CLEAN = ",age,pay,rest\nage,1,-0.9,0.25\npay,-0.9,1,0.3\nrest,0.25,0.3,1\n"
BARE = "1,-0.9,0.25\n-0.9,1,0.3\n0.25,0.3,1\n"
FRAME = pd.DataFrame(R, NAMES, NAMES)

LABELLED = {
    "clean": CLEAN,
    "word in the corner": "Variable" + CLEAN,
    "no corner": CLEAN[1:],
    "header only": "age,pay,rest\n" + BARE,
    "row labels only": CLEAN.partition("\n")[2],
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": FRAME.to_csv(decimal=","),
    "padded": CLEAN.replace(",", " ,\t"),
    "printed by pandas": FRAME.to_string(),
    "markdown": "| |age|pay|rest|\n|---|---|---|---|\n|age|1|-.9|.25|\n|pay|-.9|1|.3|\n|rest|.25|.3|1|\n",
    "printed by Stata": "(obs=74)\n\n | age pay rest\n-----+-----\nage | 1\npay | -.9 1\nrest | .25 .3 1\n",
    "written by R": '"age" "pay" "rest"\n"age" 1 -0.9 0.25\n"pay" -0.9 1 0.3\n"rest" 0.25 0.3 1\n',
    "declared delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "double spaced": CLEAN.replace("\n", "\r\n\r\n"),
    "title and note": "Table 2, correlations\n\n" + CLEAN + ",,,\n\nNote. N = 120; * p < .05\n",
    "title and note with spaces": "Table 2\n" + FRAME.to_string() + "\nN = 120\n* p < .05\n",
    "a year as title": "2024\n\n" + CLEAN,
    "margin": "".join(f",,{line},,\n" for line in CLEAN.splitlines()),
    "means below": CLEAN + "Mean,41.5,3.2,7.1\nSD,9.1,1.1,0.8\n",
    "lower triangle": ",age,pay,rest\nage,1\npay,-.9,1\nrest,.25,.3,1\n",
    "upper triangle": ",age,pay,rest\nage,1,-.9,.25\npay,,1,.3\nrest,,,1\n",
    "upper triangle with spaces": "  age pay rest\nage 1 -.9 .25\npay     1  .3\nrest       1\n",
    "lower triangle, no diagonal": ",age,pay,rest\nage,,,\npay,-.9,,\nrest,.25,.3,\n",
    "upper triangle, no diagonal": ",age,pay,rest\nage,,-.9,.25\npay,,,.3\nrest,,,\n",
    "journal style": (
        "Variable\tM\tSD\t1\t2\t3\n1. age\t41.5\t9.1\t\u2014\n2. pay\t3.2\t1.1\t\u2212.90***\t\u2014\n"
        "3. rest\t7.1\t0.8\t.25\u2020\t.30 *\t\u2014\n*p < .05. ***p < .001.\n"
    ),
    "journal style with spaces": "Variable 1 2 3\n1. age -\n2. pay \u2013.90 ** -\n3. rest .25 .30* -\n",
    "journal style, no diagonal": "Variable,1,2\n1. age,,\n2. pay,-.9,\n3. rest,.25,.3\n",
    "journal style with spaces, no diagonal": "Variable 1 2\n1. age\n2. pay -.9\n3. rest .25 .3\n",
    "journal style with spaces and means": (
        "Table 2\nVariable M SD 1 2 3\n1. age 41.5 9.1 -\n2. pay 3.2 1.1 -.90*** -\n3. rest 7.1 0.8 .25 .30* -\n"
    ),
    "journal style with means, no diagonal": ",M,SD,1,2\n1. age,41,9,,\n2. pay,3,1,-.9,\n3. rest,7,2,.25,.3\n",
    "columns shuffled": FRAME[["rest", "age", "pay"]].to_csv(),
    "labels last": FRAME.assign(name=NAMES).to_csv(index=False),
    "a column of remarks": FRAME.assign(Remarks=["checked", "", "see notes"]).to_csv(),
    "columns abbreviated": CLEAN.replace(",age,pay,rest", ",A,P,R"),
    "percentages": ",age,pay,rest\nage,100%,-90%,25%\npay,-90%,100%,30%\nrest,25%,30%,100%\n",
    "Fortran": "age 1.0D0\npay -9.0D-01 1.0D0\nrest 2.5D-01 3.0D-01 1.0D0\n",
}
UNLABELLED = {
    "clean": BARE,
    "numpy": "\n".join(" ".join(f"{x:.18e}" for x in row) for row in R),
    "printed by numpy": str(R),
    "mixed tabs and spaces": "1\t-.9 .25\n-.9 1\t.3\n.25\t.3\t1",
    "lower triangle with decimal commas": "1,00\n-0,90 1,00\n0,25 0,30 1,00\n",
    "lower triangle with semicolons": "1,00\n-0,90;1,00\n0,25;0,30;1,00\n",
    "upper triangle": "1 -.9 .25\n1 .3\n1\n",
    "blank diagonal": ",-.9,.25\n-.9,,.3\n.25,.3,\n",
    "title of three words": "Three test scores\n\n" + BARE.replace(",", " "),
    "numbered title": "Table 1\n1\n-.9 1\n.25 .3 1\n",
    "title with a number": "Wave 2\n" + BARE.replace(",", " "),
    "comment": "# from wave 2\n" + BARE,
    "trailing minus": BARE.replace("-0.9", "0.9-"),
}


@pytest.mark.parametrize("name", LABELLED)
def test_labelled_forms_give_the_clean_matrix(read, name):
    matrix, _ = read(LABELLED[name])
    assert list(matrix.index) == list(matrix.columns) == NAMES
    assert_array_equal(matrix, R)


@pytest.mark.parametrize("name", UNLABELLED)
def test_unlabelled_forms_give_the_clean_matrix(read, name):
    matrix, _ = read(UNLABELLED[name])
    assert isinstance(matrix, np.ndarray)
    assert_array_equal(matrix, R)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    matrix, remarks = read(CLEAN.replace("age", "âge€").encode(encoding))
    assert matrix.index[0] == "âge€"
    assert_array_equal(matrix, R)
    assert bool(remarks) == (encoding == "cp1252")


def test_another_code_page_can_be_named(read):
    assert read(CLEAN.replace("age", "возраст").encode("cp1251"), encoding="cp1251")[0].index[0] == "возраст"


@pytest.mark.parametrize("names", [[0, 1, 2], [1, 2, 3], [2001, 2005, 2003], ["NA", "x", "None"], ["a", 2, "c"]])
@pytest.mark.parametrize("corner", [None, "name"])
def test_labels_that_look_like_entries(read, names, corner):
    matrix, _ = read(pd.DataFrame(R, names, names).to_csv(index_label=corner))
    assert list(matrix.index) == list(map(str, names))
    assert_array_equal(matrix, R)


def test_a_caption_of_two_words_does_not_label_two_variables(read):
    assert isinstance(read("Table 3\n1 .5\n.5 1\n")[0], np.ndarray)


def test_default_pandas_header_is_not_a_row(read):
    assert_array_equal(read(pd.DataFrame(R).to_csv(index=False))[0], R)


@pytest.mark.parametrize("names", [["n", "mean", "total"], ["Table", "source", "note"], ["a b", "c d e", "f"]])
@pytest.mark.parametrize("save", [pd.DataFrame.to_csv, pd.DataFrame.to_string])
def test_labels_that_look_like_captions(read, names, save):
    matrix, _ = read(save(pd.DataFrame(R, names, names)))
    assert list(matrix.index) == names
    assert_array_equal(matrix, R)


def test_skipped_lines_are_reported(read):
    assert read("Wave two\n" + CLEAN + "Mean,4,5,6\n")[1] == [
        "Skipped line 1: 'Wave two'.",
        "Skipped line 6: 'Mean 4 5 6'.",
    ]


def test_a_pair_missing_from_both_triangles_stays_missing(read):
    matrix, _ = read("1,NA,0.2\n,1,0.3\n0.2,,1\n")
    assert_array_equal(matrix, [[1, np.nan, 0.2], [np.nan, 1, 0.3], [0.2, 0.3, 1]])


@pytest.mark.parametrize(
    ("text", "form"),
    [
        ('"1,234.5",12\n12,"2,000"\n', {}),
        ("1.234,5;12\n12;2.000\n", {}),
        ("1 234,5;12\n12;2\u00a0000\n", {}),
        ("1'234.5;12\n12;2'000\n", {}),
        ("12345e-1;12\n12;2.000\n", {"decimal": "comma"}),
    ],
)
def test_thousands_separators(read, text, form):
    assert_array_equal(read(text, **form)[0], [[1234.5, 12], [12, 2000]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "No matrix of numbers"),
        ("a,b,c\n", "No matrix of numbers"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(256)), "not a text or xlsx"),
        (b"\xd0\xcf\x11\xe0rest", "old or password-protected"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
        ("2,500\t1,200\n1,200\t3,100\n", "'2,500' could be 2500 or 2.5.*--decimal"),
        ("2.500;1.200\n1.200;3.100\n", "'2.500' could be 2.5 or 2500.*--decimal"),
        ("1;0.5\n0,5;1\n", "Line 2: '0,5' does not fit the decimal point"),
        (CLEAN.replace("0.3\n", "0.3x\n"), "Line 3: '0.3x' is not a number"),
        (CLEAN.replace("0.3\n", "0_3\n"), "Line 3: '0_3' is not a number"),
        (BARE.replace("-0.9", "(0.9)"), "Line 1: .*Parentheses can mean"),
        ("1\n.5,1\n.2,#DIV/0!,1\n", "Line 3: '#DIV/0!' is not a number"),
        ("1\n.5 1\n.2 O.3 1\n", "[Ll]ine 3"),
        (CLEAN.replace("1,0.3\n", "1\n"), "line 3 has 2 entries"),
        (BARE.replace(".", ","), "decimal commas"),
        (CLEAN.rpartition("rest")[0], "'rest' has no row"),
        ("a,b,c\n1\n.5,1\n", "3 labels, but 2 rows"),
        (CLEAN.replace("pay", "age"), "'age' is used 2 times"),
        (CLEAN + "\n" + CLEAN, "Line 6 .* comes between rows of numbers"),
        ("x,y\n" + "".join(f"{i}.5,{i * i}\n" for i in range(9)), "observations"),
        (".5\n.4,.5\n.3,.4,.5\n", "covariances, or correlations without their diagonal"),
        ("b,.5\nc,.4,.5\n", "covariances, or correlations without their diagonal"),
        (",rest,age,pay\nage,1\npay,-.9,1\nrest,.25,.3,1\n", "another order"),
        ('1,"0.5\n' + "0.5,1\n" * 6, "unmatched quote"),
    ],
)
def test_what_cannot_be_read_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_flag_settles_a_triangle_of_small_covariances(read):
    assert_array_equal(read(".5\n.1,.4\n", correlation=False)[0], [[0.5, 0.1], [0.1, 0.4]])


@pytest.mark.parametrize(
    ("piece", "width", "height"), [("1,", 30_000, 1), ("1 ", 30_000, 1), ("1", 1, 30_000), ("0.5,", 30_000, 300)]
)
def test_oversized_files_are_refused_before_the_matrix_is_allocated(write, run, piece, width, height):
    path = write((piece * width + "\n") * height)
    tracemalloc.start()
    result = run("repair", path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "limit is a matrix of 20,000 variables" in result.err
    assert peak < 30e6


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def test_workbook_with_a_cover_sheet_a_margin_and_numbers_as_text(read):
    rows = [["Results"], [], [None, None, *NAMES], [None, "age", 1], [None, "pay", "-0,90**", 1]]
    matrix, _ = read(workbook(cover=[["About this file"]], data=[*rows, [None, "rest", 0.25, 0.3, 1]]))
    assert list(matrix.index) == NAMES
    assert_array_equal(matrix, R)


def test_several_sheets_need_a_choice(read):
    data = workbook(men=R.tolist(), women=np.eye(2).tolist())
    with pytest.raises(InputError, match=r"'men' and 'women'.*--sheet"):
        read(data)
    assert_array_equal(read(data, sheet="women")[0], np.eye(2))


def test_an_uncalculated_formula_is_not_a_missing_entry(read):
    with pytest.raises(InputError, match="formula in B1"):
        read(workbook(data=[[1, "=1/2"], ["=1/2", 1]]))


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    n=st.sampled_from([2, 3, 4, 7, 45]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    part=st.sampled_from(["full", "lower", "ragged", "upper"]),
    header=st.booleans(),
    index=st.booleans(),
    title=st.sampled_from(["", "Table 3\n", "Correlations, all 3 waves\n\n"]),
    note=st.sampled_from(["", "\n\nNote: 120 cases; ** p < .01", "\nSource: survey of 2020"]),
    stars=st.sampled_from(["", "**"]),
)
def test_any_mix_of_forms_gives_the_same_matrix(read, n, marks, part, header, index, title, note, stars):
    delimiter, decimal = marks
    upper = np.triu(np.random.default_rng(n).uniform(-1, 1, (n, n)).round(2), 1)
    expected = upper + upper.T + np.eye(n)
    names = [f"item{i}" for i in range(n)]
    lines = [[""] * index + names] if header else []
    for i, row in enumerate(expected):
        cells = [f"{x:.2f}{stars * int(x > 0.5)}".replace(".", decimal) for x in row]
        before, after = cells[:i], cells[i + 1 :]
        shown = {"full": (before, after), "lower": (before, [""] * len(after)), "ragged": (before, [])}
        before, after = shown.get(part, ([""] * i, after))
        lines.append([names[i]] * index + [*before, cells[i], *after])
    matrix, _ = read(title + "\n".join(map(delimiter.join, lines)) + note)
    assert_array_equal(matrix, expected)
    assert list(getattr(matrix, "index", [])) == (names if header or index else [])


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.sampled_from([".5", *'110abN,,;"-*()% \t\n\n'])).map("".join))
def test_any_text_gives_a_square_or_a_message(read, text):
    try:
        matrix, _ = read(text)
    except InputError as error:
        assert "matrix.csv: " in str(error)
    else:
        assert matrix.shape[0] == matrix.shape[1]
