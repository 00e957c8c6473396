"""The variations of each program's output, and the files that could mean two things."""

import io
import sys
import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hessfix import InputError

R = np.array([[1, -0.9, 0.25], [-0.9, 1, 0.3], [0.25, 0.3, 1]])
NAMES = ["age", "pay", "rest"]
FRAME = pd.DataFrame(R, NAMES, NAMES)
CLEAN = FRAME.to_csv()
SAS = "_TYPE_,_NAME_,age,pay,rest\nN,,9,9,9\nCORR,age,1,-.9,.25\nCORR,pay,-.9,1,.3\nCORR,rest,.25,.3,1\n"
SAS_BOTH = SAS + "COV,age,4,-3.6,1\nCOV,pay,-3.6,4,1.2\nCOV,rest,1,1.2,4\n"
SPSS = (
    "\t\tage\tpay\trest\n"
    "age\tPearson Correlation\t1\t-.900**\t.250\n\tSig. (2-tailed)\t\t.000\t.213\n\tN\t30\t20\t10\n"
    "pay\tPearson Correlation\t-.900**\t1\t.300*\n\tSig. (2-tailed)\t.000\t\t.041\n\tN\t20\t40\t15\n"
    "rest\tPearson Correlation\t.250\t.300*\t1\n\tSig. (2-tailed)\t.213\t.041\t\n\tN\t10\t15\t50\n"
)
STATA = """\
             |      age      pay     rest
-------------+---------------------------
         age |   1.0000
         pay |  -0.9000*  1.0000
        rest |   0.2500   0.3000   1.0000
"""
LOWER = ",age,pay,rest\nage,{}\npay,-.9,{}\nrest,.25,.3,{}\n"

SAME = {
    "three pairs, no header": "age,pay,-.9\nage,rest,.25\npay,rest,.3\n",
    "pairs in a circle": "age pay -.9\npay rest .3\nrest age .25\n",
    "pairs, lower, with a title and a note": "Table 2\nx y r\npay age -.9\nrest age .25\nrest pay .3\nN = 120\n",
    "pairs, numbered by R": '"","Var1","Var2","Freq"\n"4","age","pay",-.9\n"7","age","rest",.25\n"8","pay","rest",.3\n',
    "pairs, printed by R": "  row column cor p\n1 age pay -.9 .001\n2 age rest .25 .2\n3 pay rest .3 .1\n",
    "pairs, decimal commas": "a;b;r\nage;pay;-0,9\nage;rest;0,25\npay;rest;0,3\n",
    "pairs, merged cells": "a,b,r\nage,pay,-.9\n,rest,.25\npay,rest,.3\n",
    "pairs, entry first": "r,a,b\n-.9,age,pay\n.25,age,rest\n.3,pay,rest\n",
    "pairs, Markdown": "|a|b|r|\n|---|---|---|\n|age|pay|-.9|\n|age|rest|.25|\n|pay|rest|.3|\n",
    "pairs, LDSC": "p1 p2 rg se z p\nage pay -.9 .1 -9 0\nage rest .25 .1 2 .01\npay rest .3 .1 3 .002\n",
    "pairs, PLINK": "BP_A SNP_A BP_B SNP_B R\n5 age 7 pay -.9\n5 age 9 rest .25\n7 pay 9 rest .3\n",
    "pairs, with a method": "a,b,cor,method\nage,pay,-.9,Pearson\nage,rest,.25,Pearson\npay,rest,.3,Pearson\n",
    "SAS, one group": "".join(f"{'f' if i else 'sex'},{line}\n" for i, line in enumerate(SAS.splitlines())),
    "SAS, name first": "_NAME_,_TYPE_,age,pay,rest\nage,CORR,1,,\npay,CORR,-.9,1,\nrest,CORR,.25,.3,1\n",
    "SAS, through R": SAS.replace("_TYPE_,_NAME_", "X_TYPE_,X_NAME_"),
    "SAS, a DATA step": (
        "data c(type=corr);\n input _type_ $ _name_ $ age pay rest;\n datalines;\nn . 9 9 9\n"
        "corr age 1 . .\ncorr pay -.9 1 .\ncorr rest .25 .3 1\n;\nrun;\n"
    ),
    "SAS, a DATA step without types": (
        "data c(type=corr);\n _type_='CORR';\n input _name_ $ age pay rest;\n datalines;\n"
        "age 1 . .\npay -.9 1 .\nrest .25 .3 1\n;\n"
    ),
    "SAS, PROC CORR with its simple statistics": (
        "The CORR Procedure\n3 Variables: age pay rest\nSimple Statistics\nVariable N Mean Std Dev\n"
        "age 9 4.1 1.2\npay 9 3.3 1.1\nrest 9 7.0 0.8\n\nPearson Correlation Coefficients, N = 9\n"
        "Prob > |r| under H0: Rho=0\n\n age pay rest\nage 1.00000 -0.90000 0.25000\n <.0001 0.2130\n 9 9 9\n\n"
        "pay -0.90000 1.00000 0.30000\n <.0001 0.0410\n 9 9 9\n\nrest 0.25000 0.30000 1.00000\n 0.2130 0.0410\n 9 9 9\n"
    ),
    "SPSS, MATRIX DATA": (
        "MATRIX DATA VARIABLES=ROWTYPE_ age pay rest.\nBEGIN DATA\nMEAN 4 3 7\nSTDDEV 1 2 1\nN 9 9 9\n"
        "CORR 1\nCORR -.9 1\nCORR .25 .3 1\nEND DATA.\n"
    ),
    "SPSS, below its descriptives": "Descriptive Statistics\n\tMean\tSD\tN\nage\t4\t1\t30\npay\t3\t2\t40\n\n" + SPSS,
    "SPSS, with a title in the corner": "Correlations" + SPSS,
    "SPSS, in German": (
        SPSS.replace("Pearson Correlation", "Korrelation nach Pearson")
        .replace("Sig. (2-tailed)", "Signifikanz (2-seitig)")
        .replace(".", ",")
    ),
    "SPSS, footnotes": SPSS.replace("**", "(**)").replace(".250", ".250b"),
    "SPSS, as CSV": SPSS.replace("\t", ","),
    "SPSS, without significance": "".join(line for line in SPSS.splitlines(True) if not line.startswith("\t" + "S")),
    "SPSS, lower triangle": (
        "\t\tage\tpay\trest\nage\tPearson Correlation\t--\t\t\n\tN\t9\t\t\npay\tPearson Correlation\t-.900**\t--\t\n"
        "\tSig. (2-tailed)\t.000\t\t\n\tN\t9\t9\t\nrest\tPearson Correlation\t.250\t.300\t--\n\tN\t9\t9\t9\n"
    ),
    "SPSS, partial": (
        "Control Variables\t\t\tage\tpay\trest\nsex\tage\tCorrelation\t1.000\t-.900\t.250\n\t\tdf\t0\t7\t7\n"
        "\tpay\tCorrelation\t-.900\t1.000\t.300\n\t\tdf\t7\t0\t7\n\trest\tCorrelation\t.250\t.300\t1.000\n"
    ),
    "SPSS, inter-item": "Inter-Item Correlation Matrix\n" + CLEAN.replace(",", "\t"),
    "JASP": (
        "Variable\t\tage\tpay\trest\n1. age\tPearson's r\t\u2014\n\tp-value\t\u2014\n"
        "2. pay\tPearson's r\t-0.900\t\u2014\n"
        "\tp-value\t< .001\t\u2014\n3. rest\tPearson's r\t0.250\t0.300\t\u2014\n\tp-value\t0.2\t0.1\t\u2014\n"
    ),
    "Stata, below its means": (
        "    Variable |  Mean  Std. dev.  Min  Max\n-------------+-----------\n"
        "         age |  4.1  1.2  1  9\n         pay |  3.3  1.1  1  9\n        rest |  7  .8  1  9\n\n" + STATA
    ),
    "Stata, spearman": (
        "(obs=9)\n\n+-----------------+\n|  Key            |\n|-----------------|\n|   rho           |\n"
        "|   Sig. level    |\n+-----------------+\n\n" + STATA
    ),
    "Stata, abbreviated": STATA.replace("     rest\n", "      r~t\n"),
    "Stata, with a corner": STATA.replace("             |", "        e(V) |"),
    "Stata, with an equation and a last rule": STATA.replace("-\n", "-\ny            |\n") + "-------------+------\n",
    "Stata, copied as a table": "\tage\tpay\trest\n\nage\t1\n\npay\t-.9\t1\n\t0.0001\n\nrest\t.25\t.3\t1\n\t0.2\t0.1\n",
    "Stata, matrix list": ". matrix list C\n\nsymmetric C[3,3]\n  age pay rest\nage 1\npay -.9 1\nrest .25 .3 1\n",
    "p-values in parentheses": ",age,pay,rest\nage,1\npay,-.9,1\n,(.001)\nrest,.25,.3,1\n,(.2),(.1)\n",
    "R, a tibble": (
        "# A tibble: 3 x 4\n  term age pay rest\n  <chr> <dbl> <dbl> <dbl>\n"
        "1 age NA -0.9 0.25\n2 pay -0.9 NA 0.3\n3 rest 0.25 0.3 NA\n"
    ),
    "R, commented out": "".join(f"# {line}\n" for line in FRAME.to_string().splitlines()),
    "R, an upper triangle in blocks": (
        "     age  pay\nage    1 -0.9\npay         1\nrest\n" + "     rest\nage  0.25\npay   0.3\nrest    1\n"
    ),
    "R, named dimensions": "      b\na     age pay rest\n  age 1 -.9 .25\n  pay -.9 1 .3\n  rest .25 .3 1\n",
    "pandas, in a notebook": "In [3]: df.corr()\nOut[3]:\n" + FRAME.rename_axis("name").to_string(show_dimensions=True),
    "pandas, a lower triangle": FRAME.where(np.tri(3, dtype=bool)).rename_axis("name").to_string(),
    "pandas, axis names in CSV": "kind,age,pay,rest\nname,,,\n" + CLEAN.partition("\n")[2],
    "units in parentheses": CLEAN.replace("rest\n", "rest\nUnit,(years),(1000 USD),(h)\n"),
    "units of any name": CLEAN.replace("rest\n", "rest\n,winters,florins,\n"),
    "units like entries": CLEAN.replace("rest\n", "rest\n,years,1,h\n"),
    "units that are all dashes": CLEAN.replace("rest\n", "rest\n,-,-,-\n"),
    "pairs, second names respelled": FRAME.rename(columns=str.upper).stack().to_csv(),
    "pairs, row numbers last": "r,a,b,\n-.9,age,pay,0\n.25,age,rest,1\n.3,pay,rest,2\n",
    "SAS, plain headings": SAS.replace("_TYPE_,_NAME_", "type,name")
    .replace("rest\n", "rest,note\n")
    .replace(",.3\n", ",.3,seen\n"),
    "colours, no-break spaces": FRAME.to_string().replace(" ", "\u00a0").replace("-", "\x1b[31m-"),
    "units, spaces and no row labels": "age pay rest\n(yr) (USD) (h)\n1 -.9 .25\n-.9 1 .3\n.25 .3 1\n",
    "numpy, a header as a comment": "# age,pay,rest\n1,-.9,.25\n-.9,1,.3\n.25,.3,1\n",
    "columns of stars": ",age,,pay,,rest,\nage,1,,-.9,**,.25,\npay,-.9,**,1,,.3,*\nrest,.25,,.3,*,1,\n",
    "blank column, lower triangle": ",,age,pay,rest\nage,,1\npay,,-.9,1\nrest,,.25,.3,1\n",
    "blank column, no corner": "age,pay,rest\nage,,1,-.9,.25\npay,,-.9,1,.3\nrest,,.25,.3,1\n",
    "packed, under names": "age pay rest\n1 -.9 1 .25\n.3 1\n",
    "packed by columns": "1 -.9 .25 1 .3 1\n",
    "packed with commas": "1,-.9,1\n.25,.3,1\n",
    "packed, points left to the format": "(6F3.2)\n100-90100 25 30100\n",
    "packed, touching": "Correlation matrix\n1.00-0.90 1.00 0.25 0.30 1.00\n",
    "packed, printed by R": "[1]  1.00 -0.90  1.00  0.25\n[5]  0.30  1.00\n",
    "a whole matrix, five to a line": "1 -.9 .25 -.9 1\n.3 .25 .3 1\n",
    "MATLAB, a factor on the line of the name": "C = 1.0e-01 *\n 10 -9 2.5\n -9 10 3\n 2.5 3 10\n",
    "Octave": "C =\n\n Columns 1 and 2:\n\n 1 -.9\n -.9 1\n .25 .3\n\n Column 3:\n\n .25\n .3\n 1\n",
    "MATLAB, live": "C = 3\u00d73\n10^-1 \u00d7\n 10 -9 2.5\n -9 10 3\n 2.5 3 10\n",
}


@pytest.mark.parametrize("name", SAME)
def test_variations_give_the_clean_matrix(read, name):
    matrix, _ = read(SAME[name])
    unlabelled = name.startswith(("packed", "a whole", "Octave", "MATLAB")) and "names" not in name
    assert list(getattr(matrix, "index", [])) == ([] if unlabelled else NAMES)
    assert_allclose(matrix, R)


@pytest.mark.parametrize("names", [["item 1", "item 2", "item 10"], ["log pay", "2nd test", "a"], [2001, 2002, 2003]])
@pytest.mark.parametrize("options", [{}, {"line_width": 24}])
@pytest.mark.parametrize("axis", [None, "name"])
def test_printed_labels_with_spaces_or_numbers(read, names, options, axis):
    matrix, _ = read(pd.DataFrame(R, names, names).rename_axis(index=axis, columns=axis).to_string(**options))
    assert list(matrix.index) == list(map(str, names))
    assert_array_equal(matrix, R)


def test_printed_labels_with_two_levels_keep_both(read):
    labels = pd.MultiIndex.from_tuples(
        [("milk", "first"), ("milk", "later"), ("fat", "all")], names=["trait", "parity"]
    )
    assert list(read(pd.DataFrame(R, labels, labels).to_string())[0]) == ["milk first", "milk later", "fat all"]


def test_numbers_that_r_has_respelled_and_reordered(read):
    matrix, _ = read(",X2002,X2001,X2003\n2001,-.9,1,.25\n2002,1,-.9,.3\n2003,.3,.25,1\n")
    assert list(matrix) == ["2001", "2002", "2003"]
    assert_array_equal(matrix, R)


def test_the_name_that_matlab_displays_labels_nothing(read):
    assert isinstance(read("ans =\n 1 .5\n .5 1\n")[0], np.ndarray)


@pytest.mark.parametrize("text", ["1,2,-.9\n1,3,.25\n2,3,.3\n", "i j r\n2 1 -.9\n3 1 .25\n3 2 .3\n"])
def test_three_numbered_pairs_are_no_square(read, text):
    assert_array_equal(read(text)[0], R)


@pytest.mark.parametrize(
    "text",
    [
        '3 x 3 sparse Matrix of class "dgCMatrix"\n\n[1,] 2 . 1\n[2,] . 3 .\n[3,] 1 . 4\n',
        "##   a b c\n## a 2 . 1\n## b . 3 .\n## c 1 . 4\n",
        '3 x 3 sparse Matrix of class "dsCMatrix", with 4 entries\n  i j x\n1 1 1 2\n2 2 2 3\n3 1 3 1\n4 3 3 4\n',
        "%%MatrixMarket matrix coordinate real symmetric\n%\n3 3 4\n1 1 2\n3 1 1\n2 2 3\n3 3 4\n",
    ],
)
def test_what_a_sparse_matrix_leaves_out_is_zero(read, text):
    assert_array_equal(read(text)[0], [[2, 0, 1], [0, 3, 0], [1, 0, 4]])


@pytest.mark.parametrize(
    "text",
    [
        STATA.replace("0.2500", "      "),
        STATA.replace("0.2500", "     ."),
        SAS.replace(".25", "."),
        SPSS.replace(".250", ".a"),
        "a,b,r\nage,pay,-.9\npay,rest,.3\n",
        "a,b,r\nage,pay,-.9\npay,rest,.3\nage,rest,\n",
    ],
)
def test_what_other_layouts_leave_out_is_missing(read, text):
    assert_array_equal(read(text)[0], np.where(R == 0.25, np.nan, R))


@pytest.mark.parametrize(
    ("text", "flag", "form", "expected"),
    [
        (SAS_BOTH, "--correlation", {"correlation": True}, R),
        (SAS_BOTH, "--covariance", {"correlation": False}, 4 * R),
        (LOWER.format(0.85, 0.91, 0.78), "--correlation", {"correlation": True}, R),
        ("Variable,1,2,3\n1. a,.8\n2. b,-.9,.7\n3. c,.25,.3,.9\n", "--correlation", {"correlation": True}, R),
        (LOWER.format(0.85, "-", 0.78), "--correlation", {"correlation": True}, R),
        (LOWER.format("(.85)", "(.91)", "(.78)"), "--correlation", {"correlation": True}, R),
        (LOWER.format(9.1, 1.1, 3) + "SDs are on the diagonal.", "--correlation", {"correlation": True}, R),
        (LOWER.format(0.9, 0.9, 0.9), "--covariance", {"correlation": False}, R - 0.1 * np.eye(3)),
        ("a,b,men,women\nx,y,.1,-.9\nx,z,.1,.25\ny,z,.1,.3\n", "--column", {"column": "women"}, R),
        ("9 3 4 2 1 5", "--layout packed", {"layout": "packed"}, [[9, 3, 2], [3, 4, 1], [2, 1, 5]]),
        ("9 1 2 4 1 5", "packed-columns", {"layout": "packed-columns"}, [[9, 1, 2], [1, 4, 1], [2, 1, 5]]),
        ("1 5 1 0 0 2", "--layout packed", {"layout": "packed"}, [[1, 5, 0], [5, 1, 0], [0, 0, 2]]),
        ("  a b\na 2 .\nb . 3\n", "--dot zero", {"dot": "zero"}, [[2, 0], [0, 3]]),
        ("  a b\na 2 .\nb . 3\n", "--dot missing", {"dot": "missing"}, [[2, np.nan], [np.nan, 3]]),
        ("4,1\n3,9\n", "--as-is", {"as_is": True}, [[4, 1], [3, 9]]),
    ],
)
def test_a_file_that_could_mean_two_things_names_the_flag_that_settles_it(read, text, flag, form, expected):
    with pytest.raises(InputError, match=flag):
        read(text)
    assert_allclose(read(text, **form)[0], expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",P,Q\npay,.3,1\nage,1,.3\n", "do not have the names of its rows"),
        (FRAME[["rest", "age", "pay"]].set_axis(list("RAP"), axis=1).to_csv(), "cannot be one symmetric|names of its"),
        (",Pay,Age,other\nage,1\npay,-.9,1\nrest,.25,.3,1\n", "do not match"),
        ("1,120,118\n-.9,1,97\n.25,.3,1\n", "hold different things"),
        ("1,.01,.2\n-.9,1,.1\n.25,.3,1\nP-values are above the diagonal.", "p-values"),
        ("1,0,.6,.01\n.8,1,.9,.2\n.1,0,1,.04\n.5,.25,.4,1\n", "p-values"),
        (SAS + SAS.partition("\n")[2], "several groups"),
        (SAS.rpartition("CORR")[0], "'rest' has a column but no row"),
        (SAS.replace("CORR,age", "CORR.,age"), "'age' has a column but no row"),
        ("a,b,r\nAge,pay,.1\nage,rest,.2\npay,rest,.3\n", "'Age' and 'age' may be one variable"),
        ("pair,r\nage-pay,-.9\nage-rest,.25\npay-rest,.3\n", "a column for each of the two names"),
        ("2001 2002 2003\n" + FRAME.to_string(header=False), "must be square"),
        (SPSS + SPSS, "several groups"),
        (STATA + "\n" + STATA, "6 columns but 3 rows"),
        ("a,b,r\nx,y,.1\nx,z,.2\ny,z,.3\nx,y,.4\n", "Line 2: the pair .* comes again"),
        ("x y .1\nx z .2\ny z .3\nz log w .4\n", "Line 4 .* quotes"),
        ("lhs,op,rhs,est\nf,=~,x,1.1\nf,=~,y,.8\nx,~~,y,.3\nx,~~,f,.5\n", "No matrix"),
        ("a,b,c\nfoo,bar,baz\n1,0,0\n0,1,0\n0,0,1\n", "Lines 1 and 2 could each be"),
        (pd.DataFrame(np.eye(9)).to_string(max_cols=4, max_rows=4), "left out when it was printed"),
        (" Columns 1 through 2\n1 0\n0 1\n0 0\n Column 4\n0\n0\n1\n", "should start at column 3"),
        ("1\n.5 1\n.2 .3 1\n.1 .2 1\n", "line 4 has 3 entries"),
    ],
)
def test_what_is_not_one_matrix_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("shape", [(3, 3), (4, 4), (6, 6), (11, 11), (5, 3), (7, 4), (15, 1)])
@pytest.mark.parametrize("header", [False, True])
def test_observations_are_refused_whatever_their_shape(read, shape, header):
    rng = np.random.default_rng(shape)
    for data in (rng.normal(0, 0.02, shape), rng.normal(100, 10, shape), rng.integers(1, 8, shape)):
        with pytest.raises(InputError):
            read(pd.DataFrame(data).add_prefix("q").to_csv(index=False, header=header))


def test_two_groups_in_two_triangles_are_still_averaged(run, write):
    result = run("repair", write(",a,b,c\na,-,.6,-.2\nb,.1,-,.3\nc,.4,.5,-\nWomen are above the diagonal.\n"))
    assert pd.read_csv(io.StringIO(result.out), index_col=0).loc["a", "b"] == pytest.approx(0.35)
    assert "averaged" in result.err


def test_covariances_that_say_so_or_were_computed_are_no_reliabilities(read):
    assert read("Covariances\n" + LOWER.format(0.9, 0.9, 0.9))[0].loc["age", "age"] == 0.9
    assert read(LOWER.format(0.91237, 0.9, 0.9))[0].loc["age", "age"] == 0.91237


def test_the_counts_of_a_table_serve_as_its_weights(read):
    assert_array_equal(read(SPSS, role="weights")[0], [[30, 20, 10], [20, 40, 15], [10, 15, 50]])
    with pytest.raises(InputError, match="no count for each pair"):
        read(SAS, role="weights")


@pytest.mark.parametrize("text", [SAS, SPSS.replace("\t", ","), "a,b,r\nage,pay,-.9\nage,rest,.25\npay,rest,.3\n"])
def test_layouts_in_a_workbook(read, text):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for line in text.splitlines():
        book.active.append([cell or None for cell in line.split(",")])
    book.save(buffer)
    pd.testing.assert_frame_equal(read(buffer.getvalue())[0], FRAME)


@pytest.mark.parametrize(("delimiter", "label", "piped"), [(",", "", False), (" ", "v ", False), ("\t", "", True)])
def test_an_oversized_triangle_is_refused_from_its_end(write, run, monkeypatch, delimiter, label, piped):
    # The middle rows are left out, since they must not be read.
    lengths = [*range(1, 2200), *range(19_000, 20_002)]
    path = write("".join(label + f"0{delimiter}" * (length - 1) + "1\n" for length in lengths))
    with open(path) as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        tracemalloc.start()
        result = run("repair", "-" if piped else path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert "limit is a matrix of 20,000 variables" in result.err
    assert peak < 30e6
