"""From a failed fit to a LaTeX table, joint tests, slopes, a figure and a methods paragraph.

Run as ``python examples/to_paper.py [FOLDER]``; it needs matplotlib. The data are from the 1996 American National
Election Study (public domain), as shipped with statsmodels. None of the 16 respondents who call themselves extremely
liberal leans Republican, so that coefficient has no finite estimate.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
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
data["education"] = pd.cut(data.educ, [0, 3, 5, 7], labels=["school", "some college", "degree"])
fit = smf.logit("republican ~ very_liberal + education + income + age + I(age**2)", data).fit(disp=False)

result = hessfix.rescue(fit, rng=0)
print(result.summary(), end="\n\n")

# Each term is tested as a whole. The likelihood has a supremum, so very_liberal has a test too.
print("Likelihood-ratio tests", result.lr_test_terms().round(4), sep="\n", end="\n\n")

# The slope of age goes through both of its terms.
slopes = result.avg_slopes()
print(slopes)

tables = {
    "table": ("Leaning Republican in 1996: logit coefficients", result.summary(slim=True)),
    "slopes": ("Average effects on the probability of leaning Republican", slopes.summary()),
}
for name, (caption, table) in tables.items():
    lines = [r"\begin{table}", rf"\caption{{{caption}}}", table.as_latex(), r"\end{table}"]
    (folder / f"{name}.tex").write_text("\n".join(lines) + "\n", encoding="utf-8")
(folder / "methods.txt").write_text(result.methods_paragraph() + "\n", encoding="utf-8")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
result.plot_predictions("income", by="education", ax=left)
left.set(xlabel="Household income (bracket)", ylabel="Probability of leaning Republican")
result.plot_coefficients(["very_liberal", "education", "income"], scale="ratio", ax=right)
figure.savefig(folder / "effects.png", dpi=130)
result.plot_likelihood().savefig(folder / "likelihood.png", dpi=130)
print(f"\nWrote table.tex, slopes.tex, methods.txt, effects.png and likelihood.png to {folder.resolve()}")
