"""From a failed fit to a LaTeX table, a figure and a methods paragraph.

Run as ``python examples/to_paper.py [FOLDER]``; it needs matplotlib. The data are from the 1996 American National
Election Study (public domain), as shipped with statsmodels. None of the 16 respondents who call themselves extremely
liberal leans Republican, so that coefficient has no finite estimate.
"""

import argparse
from pathlib import Path

import statsmodels.api as sm
import statsmodels.formula.api as smf

import hessfix

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("folder", nargs="?", type=Path, default=Path(), help="where to write (default: here)")
folder = parser.parse_args().folder
folder.mkdir(parents=True, exist_ok=True)

data = sm.datasets.anes96.load_pandas().data
data["republican"] = (data.PID >= 4).astype(int)
data["very_liberal"] = (data.selfLR == 1).astype(int)
fit = smf.logit("republican ~ very_liberal + age + income", data).fit(disp=False)

result = hessfix.rescue(fit, rng=0)
print(result.comparison(), result.summary(), result.get_margeff(), sep="\n\n")

table = [
    r"\begin{table}",
    r"\caption{Leaning Republican in 1996: logit coefficients}",
    result.summary(slim=True).as_latex(),
    r"\end{table}",
]
(folder / "table.tex").write_text("\n".join(table) + "\n", encoding="utf-8")
(folder / "methods.txt").write_text(result.methods_paragraph() + "\n", encoding="utf-8")
result.plot_likelihood().savefig(folder / "likelihood.png", dpi=130)
print(f"\nWrote table.tex, methods.txt and likelihood.png to {folder.resolve()}")
