"""The folders keep to the map in docs/architecture.md."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "hessfix"
MOST_FILES = 24

_MODELS = {"models", "models.prediction", "likelihood"}
_POSTERIOR = {"posterior", "design", "linalg", "diagnosis", "search", "likelihood"}
_INFERENCE = {"inference", "sampling", *_POSTERIOR}
_RESULTS = {"results", "problem", "levels", "options", *_INFERENCE, *_MODELS}
MAY_IMPORT = {
    "errors": set(),
    "support": set(),
    "linalg": set(),
    "repair": {"linalg"},
    "cli": {"repair", "linalg"},
    "design": set(),
    "likelihood": set(),
    "models": _MODELS,
    "models.kernels": {"likelihood"},
    "models.prediction": {"models", "models.kernels", "likelihood"},
    "models.families": {"models.kernels", *_MODELS},
    "search": {"likelihood"},
    "diagnosis": {"search", "likelihood"},
    "posterior": _POSTERIOR,
    "sampling": set(),
    "inference": _INFERENCE,
    "options": _INFERENCE,
    "levels": {"models.kernels", "models.families", *_MODELS, *_INFERENCE},
    "problem": {"levels", *_MODELS, *_INFERENCE},
    "results": _RESULTS,
    "penalized": _RESULTS,
    "pipeline": _RESULTS,
    "doors": {"pipeline", *_RESULTS},
    "workflow": {"doors", "pipeline", *_RESULTS},
    "refitting": {"workflow", "pipeline", *_RESULTS},
    "studies": {"workflow", "pipeline", *_RESULTS},
}


def module_name(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_name(path): path for path in PACKAGE.rglob("*.py") if not module_name(path).startswith("__")}


def imported(module):
    """The package's own modules that this one imports, anywhere in the file."""
    names = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            full = (f"{node.module}.{alias.name}" for alias in node.names)
            names |= {name if name.removeprefix("hessfix.") in MODULES else node.module for name in full}
        elif isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
    return {name.removeprefix("hessfix.") for name in names if name.startswith("hessfix.")} & set(MODULES)


def place(module):
    return max((name for name in MAY_IMPORT if f"{module}.".startswith(f"{name}.")), key=len)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_those_below_it(folder):
    allowed = MAY_IMPORT[folder] | {folder, "errors", "support", "design"}
    own = [module for module in MODULES if place(module) == folder]
    assert own
    assert [(module, name) for module in own for name in imported(module) if place(name) not in allowed] == []


def test_there_is_no_import_circle():
    assert set(TopologicalSorter({module: imported(module) for module in MODULES}).static_order()) == set(MODULES)


def test_only_the_models_know_statsmodels():
    users = [module for module, path in MODULES.items() if "from statsmodels" in path.read_text(encoding="utf-8")]
    assert [module for module in users if place(module) in _INFERENCE | {"models.kernels"}] == []


def test_no_folder_is_crowded():
    assert max(Counter(path.parent for path in MODULES.values()).values()) <= MOST_FILES
