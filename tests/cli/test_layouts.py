"""Any matrix, written as each program writes it, reads back as itself."""

from functools import partial
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hessfix import InputError

NAMES = ["age", "bmi", "x1", "Pay", "log_y", "t2", "N", "sleep", "wt", "iq", "q10", "mood", "zinc"]


def random_matrix(seed, n, covariance):
    """Four decimals, so that every layout keeps all of them."""
    rng = np.random.default_rng(seed)
    sd = rng.uniform(1.5, 6, n) if covariance else np.ones(n)
    values = (np.corrcoef(rng.standard_normal((n, n + 3))) * np.outer(sd, sd)).round(4)
    names = rng.permutation(NAMES)[:n].tolist()
    return pd.DataFrame(np.tril(values) + np.tril(values, -1).T + 0.0, names, names)


def chunks(items, size):
    return [items[start : start + size] for start in range(0, len(items), size)]


def is_correlation(m):
    return bool((np.diag(m) == 1).all())


def pairs(m, part, sep=",", header=True, extra=False):
    n = range(len(m))
    cells = {
        "both": list(product(n, n)),
        "upper": [(i, j) for i in n for j in n if j > i - (not is_correlation(m))],
        "lower": [(i, j) for i in n for j in n if j <= i],
    }[part]
    rows = [[m.index[i], m.index[j], *["120"] * extra, f"{m.iloc[i, j]}", *["0.03"] * extra] for i, j in cells]
    top = [["var1", "var2", *["n"] * extra, "r" if is_correlation(m) else "cov", *["p"] * extra]] * header
    return "\n".join(map(sep.join, top + rows))


def typed_rows(m, columns, sep, lower=False, counted=False):
    kind = "CORR" if is_correlation(m) else "COV"
    rows = [[name, "", *["12.5"] * len(m)] for name in ("MEAN", "STD", "N")]
    for i, name in enumerate(m):
        rows.append([kind, name, *("." if lower and j > i else f"{x}" for j, x in enumerate(m[name]))])
    rows = [[*columns, *m], *rows]
    return "\n".join(sep.join([str(i or "Obs")] * counted + row) for i, row in enumerate(rows))


def spss(m, sep="\t", method="", comma=False):
    statistic = (
        "Covariance" if not is_correlation(m) else "Correlation Coefficient" if method else "Pearson Correlation"
    )
    lead = [""] * bool(method)
    rows = [["Correlations"], [*lead, "", "", *m]]
    for i, name in enumerate(m):
        cells = ["1" if x == 1 else f"{x:.4f}".replace("0.", ".", int(abs(x) < 1)) + "**" * (x > 0.3) for x in m[name]]
        cells = [cell.replace(".", ",") if comma else cell for cell in cells]
        rows.append([*([method] if method and not i else lead), name, statistic, *cells])
        rows.append([*lead, "", "Sig. (2-tailed)", *("" if j == i else "<.001" for j in range(len(m)))])
        rows.append([*lead, "", "N", *["120"] * len(m)])
    return "\n".join(map(sep.join, [*rows, ["**. Correlation is significant at the 0.01 level (2-tailed)."]]))


def spss_regression(m):
    statistic = "Pearson Correlation" if is_correlation(m) else "Covariance"
    rows = [["", "", *m]]
    for label, values in ((statistic, m), ("Sig. (1-tailed)", m * 0 + 0.02), ("N", m * 0 + 50)):
        rows += [["" if i else label, name, *map(str, values[name])] for i, name in enumerate(m)]
    return "\n".join(map("\t".join, rows))


def stata(m, below=()):
    lines = [". pwcorr " + " ".join(m), "(obs=74)"]
    for block in chunks(range(len(m)), 7):
        lines += [
            "",
            " " * 13 + "|" + "".join(f"{m.index[j]:>9}" for j in block),
            "-" * 13 + "+" + "-" * 9 * len(block),
        ]
        for i in range(block[0], len(m)):
            entries = [m.iloc[i, j] for j in block if j <= i]
            lines.append(f"{m.index[i]:>12} | " + "".join(f"{x:8.4f}" + " *"[int(x > 0.3)] for x in entries))
            lines += [
                " " * 13 + "|" + f"{text:>9}" * sum(j < i or "." not in text for j in block if j <= i) for text in below
            ]
            lines += [" " * 13 + "|"] * bool(below)
    return "\n".join(lines)


def printed(m, width=5, prefix="", lower=False, rule="", below="", title=""):
    lines = [title]
    for block in chunks(range(len(m)), width):
        lines += [" " * 8 + "".join(f"{m.index[j]:>10}" for j in block), " " * 8 + f"{rule:>10}" * len(block)]
        for i in range(block[0] if lower else 0, len(m)):
            lines.append(f"{m.index[i]:<8}" + "".join(f"{m.iloc[i, j]:10.4f}" for j in block if j <= i or not lower))
            lines += [" " * 8 + "".join(f"{'' if i == j else below:>10}" for j in block)] * bool(below)
    return "\n".join(prefix + line for line in lines if line.strip())


def matlab(m, power=-3):
    lines = [">> C", "", "C =", "", f"   1.0e{power:+03d} *", ""]
    for block in chunks(range(len(m)), 6):
        heading = f"  Columns {block[0] + 1} through {block[-1] + 1}" if len(block) > 1 else f"  Column {block[0] + 1}"
        lines += [heading, ""] * (len(m) > 6)
        lines += [*("".join(f"{row[j] / 10.0**power:16.7f}" for j in block) for row in m.to_numpy()), ""]
    return "\n".join(lines)


def fortran(x, letter):
    digits, power = f"{abs(x):.6e}".split("e")
    return f"{'-' if x < 0 else ' '}0.{digits.replace('.', '')}{letter}{int(power) + 1:+03d}"


def packed(m, width, letter, above=0):
    vectors = [np.linspace(-3, 9, len(m)), np.linspace(1, 2, len(m))]
    runs = [*vectors[:above], m.to_numpy()[np.tril_indices(len(m))]]
    return "\n".join("".join(fortran(x, letter) for x in line) for run in runs for line in chunks(run, width))


def with_units(m, sep=",", index=True):
    top, *rows = m.to_csv(sep=sep, index=index).splitlines()
    return "\n".join([top, sep.join([""] * index + (["kg", "cm", "%", "years", "USD"] * 3)[: len(m)]), *rows])


LABELLED = {
    "pairs, both triangles": partial(pairs, part="both"),
    "pairs, upper": partial(pairs, part="upper"),
    "pairs, lower, no header": partial(pairs, part="lower", sep="\t", header=False),
    "pairs with counts and p-values": partial(pairs, part="upper", sep=" ", extra=True),
    "pairs stacked by pandas": lambda m: m.stack().to_csv(),
    "pairs printed by pandas": lambda m: m.stack().to_string(),
    "pairs melted by pandas": lambda m: m.reset_index().melt("index").to_csv(),
    "SAS data set": partial(typed_rows, columns=["_TYPE_", "_NAME_"], sep=","),
    "SAS data set, printed": partial(typed_rows, columns=["_type_", "_name_"], sep="  ", lower=True, counted=True),
    "SAS PROC CORR": lambda m: printed(
        m, below="<.0001", title="Pearson Correlation Coefficients, N = 9" * is_correlation(m)
    ),
    "SPSS matrix data": partial(typed_rows, columns=["ROWTYPE_", "VARNAME_"], sep=";"),
    "SPSS output": spss,
    "SPSS output, decimal commas": partial(spss, sep=";", comma=True),
    "SPSS output, spaces": partial(spss, sep=" "),
    "SPSS output, Spearman": partial(spss, method="Spearman's rho"),
    "SPSS regression": spss_regression,
    "Stata": stata,
    "Stata, sig": partial(stata, below=["0.0012"]),
    "Stata, sig and obs": partial(stata, below=["0.0012", "74"]),
    "R, wrapped": lambda m: "> cor(x)\n" + printed(m) + "\n> ",
    "R, knitted": lambda m: "```r\ncor(x, 2)\n```\n\n```\n" + printed(m, prefix="## ") + "\n```",
    "R, reprex": partial(printed, width=3, prefix="#> "),
    "R, respelled and reordered": lambda m: (
        m.iloc[:, ::-1].rename(columns=lambda c: c.upper().replace("_", ".")).to_csv()
    ),
    "R, numbered rows": lambda m: m.rename_axis("term").reset_index().rename(index=lambda i: i + 1).to_csv(),
    "pandas, axis names": lambda m: m.rename_axis(index="trait name", columns="other").to_string(),
    "pandas, wrapped": lambda m: m.rename_axis(index="trait", columns="trait").to_string(line_width=50),
    "LISREL listing": partial(printed, width=6, lower=True, rule="--------"),
    "Mplus listing": partial(printed, lower=True, rule="________"),
    "units": with_units,
    "units, spaces": partial(with_units, sep=" "),
    "units, no row labels": partial(with_units, index=False),
    "blank column": lambda m: m.assign(**{"": np.nan})[["", *m]].to_csv(),
    "blank column, no header": lambda m: m.assign(**{"": np.nan})[["", *m]].to_csv(header=False),
}
UNLABELLED = {
    "MATLAB": matlab,
    "LISREL": partial(packed, width=6, letter="D"),
    "LISREL, with its format": lambda m: "(6D14.7)\n" + packed(m, 6, "D"),
    "Mplus": partial(packed, width=5, letter="E"),
    "Mplus, with means": partial(packed, width=5, letter="E", above=1),
    "Mplus, with means and standard deviations": partial(packed, width=5, letter="E", above=2),
    "one number to a line": partial(packed, width=1, letter="E"),
    "all on one line": partial(packed, width=1000, letter="E"),
    "R, no names": lambda m: printed(m.set_axis([f"[{i + 1},]" for i in range(len(m))])).replace(",]  ", ",] "),
}
WRITERS = LABELLED | UNLABELLED
quickly = partial(settings, suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.mark.parametrize("layout", WRITERS)
def test_every_layout_reads_back(read, layout):
    # Three variables have three pairs, and eight have a triangle of six by six numbers.
    for seed, (n, covariance) in enumerate(product([2, 3, 6, 8, 13], [False, True])):
        expected = random_matrix(seed, n, covariance)
        matrix, _ = read(WRITERS[layout](expected))
        assert list(getattr(matrix, "index", [])) == (list(expected) if layout in LABELLED else [])
        assert_allclose(matrix, expected, rtol=1e-12)


@quickly(max_examples=100)
@given(layout=st.sampled_from(list(LABELLED)), seed=st.integers(0, 999), n=st.integers(3, 8), line=st.integers(0, 99))
def test_a_lost_line_never_gives_a_wrong_entry(read, layout, seed, n, line):
    expected = random_matrix(seed, n, covariance=False)
    lines = WRITERS[layout](expected).splitlines()
    del lines[line % len(lines)]
    try:
        matrix, _ = read("\n".join(lines))
    except InputError:
        return
    if isinstance(matrix, pd.DataFrame) and set(matrix) <= set(expected):
        expected = expected.loc[matrix.index, matrix.index]
    assert_allclose(np.where(np.isnan(matrix), expected, matrix), expected, rtol=1e-12)


@quickly(max_examples=200)
@given(
    layout=st.sampled_from(list(WRITERS)),
    n=st.integers(1, 4),
    edits=st.lists(
        st.tuples(st.integers(0, 999), st.integers(0, 30), st.text('10.,;|"-*(a \t\n', max_size=3)), max_size=3
    ),
    form=st.sampled_from([{}, {"correlation": True}, {"layout": "pairs"}, {"layout": "packed"}, {"role": "weights"}]),
)
def test_any_damage_gives_a_square_or_a_message(read, layout, n, edits, form):
    text = WRITERS[layout](random_matrix(n, n + 1, covariance=n % 2))
    for start, length, new in edits:
        start %= len(text) + 1
        text = text[:start] + new + text[start + length :]
    try:
        matrix, _ = read(text, **form)
    except InputError as error:
        assert "matrix.csv: " in str(error)
    else:
        assert matrix.shape[0] == matrix.shape[1]


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["pairs", "both triangles", "packed", "wrapped"])
def test_a_matrix_may_take_more_lines_than_the_largest_square(read, layout):
    n = 250
    names = [f"v{i}" for i in range(n)]
    expected = pd.DataFrame(np.corrcoef(np.random.default_rng(0).standard_normal((n, 400))).round(4), names, names)
    values = expected.to_numpy()
    text = {
        "pairs": lambda: "\n".join(f"v{i},v{j},{values[i, j]}" for i, j in combinations(range(n), 2)),
        "both triangles": lambda: expected.stack().to_csv(),
        "packed": lambda: "\n".join(map(str, values[np.tril_indices(n)])),
        "wrapped": lambda: printed(expected, width=3),
    }[layout]()
    assert text.count("\n") > 20_100
    assert_allclose(read(text)[0], expected)
