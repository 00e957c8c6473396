"""From a failed fit to tables in Word and LaTeX, a figure and a methods paragraph.

Run as ``python examples/to_paper.py [FOLDER]``; it needs the ``plot`` and ``docx`` extras. The data are from the 1996
American National Election Study (public domain), as shipped with statsmodels. None of the 16 respondents who call
themselves extremely liberal leans Republican, so that coefficient has no finite estimate.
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

labels = {
    "republican": "Leans Republican",
    "very_liberal": "Extremely liberal",
    "education": "Education",
    "income": "Income bracket",
    "age": "Age",
    "I(age ** 2)": "Age squared",
}
options = {"digits": 2, "labels": labels}
firth = hessfix.firth(fit)
tables = {
    "table": ("Leaning Republican in 1996: logit coefficients", result.summary(slim=True, **options)),
    # Each term is tested as a whole. The likelihood has a supremum, so very_liberal has a test too.
    "tests": ("Likelihood-ratio tests of each term", result.lr_test_terms().summary(**options)),
    # The slope of age goes through both of its terms.
    "slopes": (
        "Average effects on the probability of leaning Republican",
        result.avg_slopes().summary(slim=True, digits=3, labels=labels),
    ),
    "firth": ("Odds ratios by Firth's penalized likelihood", firth.ratios().summary(slim=True, **options)),
}
for name, (caption, table) in tables.items():
    print(table, end="\n\n")
    table.to_docx(folder / f"{name}.docx", caption=caption)
    (folder / f"{name}.tex").write_text(table.as_latex(caption=caption, label=f"tab:{name}") + "\n", encoding="utf-8")
(folder / "methods.txt").write_text(result.methods_paragraph(labels=labels) + "\n", encoding="utf-8")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
result.plot_predictions("income", by="education", labels=labels, ax=left)
result.plot_coefficients(["very_liberal", "education", "income"], scale="ratio", labels=labels, ax=right)
left.set_ylabel("Probability of leaning Republican")
right.legend(loc="lower left", fontsize=8)
figure.savefig(folder / "effects.png", dpi=130)
result.plot_likelihood(labels=labels).savefig(folder / "likelihood.png", dpi=130)
print(f"Wrote each table as .docx and .tex, with methods.txt, effects.png and likelihood.png, to {folder.resolve()}")
