"""The package's top shows its parts, and imports point one way."""

import ast
import tomllib

from tests.helpers import ROOT, run_python

PACKAGE = ROOT / "keras_rvae"
# Each part may import only those after it.
PARTS = (
    *("__main__", "cli", "plot", "estimator", "pipeline", "finish", "live", "music", "rvae", "repair", "guide"),
    *("training", "backend", "evaluation", "metrics", "report", "datasets", "storage", "parameters", "media"),
    *("signal", "support"),
)
# Only these import TensorFlow, with the modules in them.
WITH_TENSORFLOW = (
    *("backend", "training", "rvae", "estimator.fitting"),
    *("guide.model", "guide.loss", "guide.loudness", "guide.memory", "guide.learner"),
)


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("keras_rvae"):
            names = node.module.split(".")[1:2] or [alias.name for alias in node.names]
            yield from (name for name in names if name in PARTS)


def test_the_top_has_few_loose_modules_and_every_part_has_its_rank():
    assert len(list(PACKAGE.glob("*.py"))) <= 7
    assert {module_of(path).split(".")[1] for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py"} == set(
        PARTS
    )


def test_imports_point_one_way():
    upward = [
        (module_of(path), part)
        for path in PACKAGE.rglob("*.py")
        for part in imported_parts(path)
        if path != PACKAGE / "__init__.py" and PARTS.index(part) < PARTS.index(module_of(path).split(".")[1])
    ]
    assert upward == []


def test_the_pipeline_needs_no_scikit_learn():
    modules = map(module_of, (PACKAGE / "pipeline").glob("*.py"))
    result = run_python("-c", f"import sys, {', '.join(modules)}; print('sklearn' in sys.modules)")
    assert result.stdout == "False\n", result.stderr


def test_the_other_parts_need_no_tensorflow():
    barred = tuple(f"keras_rvae.{name}" for name in WITH_TENSORFLOW)
    modules = [name for name in map(module_of, PACKAGE.rglob("*.py")) if not name.startswith(barred)]
    modules.append("keras_rvae.rvae.graph")
    result = run_python("-c", f"import sys, {', '.join(modules)}; print(*sys.modules)")
    assert "keras_rvae.storage.model_file" in result.stdout.split(), result.stderr
    assert not {"tensorflow", "keras"} & set(result.stdout.split())


def test_the_slim_install_has_the_other_dependencies_as_they_are_declared():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    slim = (ROOT / "requirements-slim.txt").read_text(encoding="utf-8").splitlines()[1:]
    assert slim == [line for line in declared if not line.startswith(("tensorflow", "keras", "matplotlib"))]
