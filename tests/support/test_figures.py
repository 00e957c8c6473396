import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import pytest

from hessfix import InputError, repair_corr

BROKEN = [[1, 2], [2, 1]]


def test_a_new_figure_is_the_one_that_pyplot_would_show():
    assert repair_corr(BROKEN).plot() is plt.gcf()


def test_axes_in_a_subfigure_give_the_whole_figure():
    figure = plt.figure()
    axes = figure.subfigures(1, 2)[1].add_subplot()
    assert repair_corr(BROKEN).plot(ax=axes) is figure
    assert axes.images and plt.get_fignums() == [figure.number]


def test_wrong_axes_are_refused():
    figure, axes = plt.subplots(2)
    with pytest.raises(InputError, match="has 1 panel, and `ax` has 2"):
        repair_corr(BROKEN).plot(ax=axes)
    with pytest.raises(InputError, match="must be a matplotlib Axes"):
        repair_corr(BROKEN).plot(ax=figure)


def test_another_thread_does_not_touch_pyplot():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(repair_corr(BROKEN).plot).result().axes[0].images
    assert not plt.get_fignums()


NOTEBOOK = f"""
from IPython.core.interactiveshell import InteractiveShell
shell, shown = InteractiveShell.instance(), []
shell.enable_gui = lambda gui: None
shell.display_formatter.active_types = ["text/plain", "image/png"]
shell.display_pub.publish = shell.displayhook.write_format_data = lambda data, *_, **__: shown.extend(data)
shell.run_cell("import hessfix; r = hessfix.repair_corr({BROKEN})")
counts = []
for cell in ["r.plot()", "f = r.plot()", "f", "r.plot(); r.plot()"]:
    shown.clear()
    shell.run_cell(cell).raise_error()
    counts.append(shown.count("image/png"))
print(counts)
"""


@pytest.mark.slow
def test_a_notebook_shows_each_figure_once(tmp_path):
    pytest.importorskip("IPython")
    settings = {"MPLBACKEND": "module://matplotlib_inline.backend_inline", "IPYTHONDIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", NOTEBOOK], env=os.environ | settings, capture_output=True, text=True)
    assert done.stdout.endswith("[1, 1, 1, 2]\n"), done.stdout + done.stderr
