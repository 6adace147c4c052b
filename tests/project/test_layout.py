"""The subpackages of the package, and the script that installs it."""

import ast
import inspect
import re
import runpy
from pathlib import Path

import pytest
from support import ROOT

import skbayestree

# A subpackage may import from itself and from lower layers.
LAYERS = [
    ["_typing", "_public_classes"],
    ["_codec"],
    ["_tree"],
    ["_domain"],
    ["_input"],
    ["_ensemble"],
    ["_features"],
    ["_estimator"],
    ["_density", "_classifier"],
    ["_regressor"],
    ["_conditional"],
    ["_chain", "_imputer", "_outliers"],
    ["_export", "_inspection", "_legacy"],
    ["_plot", "_comparison"],
    ["__init__"],
]
LAYER_OF = {
    subpackage: layer for layer, subpackages in enumerate(LAYERS) for subpackage in subpackages
}


def test_imports_only_point_down():
    package, n_imports = ROOT / "skbayestree", 0
    for path in (p for p in package.rglob("*") if p.suffix in (".py", ".pyi", ".pyx", ".pxd")):
        parts, text = path.relative_to(package).with_suffix("").parts, path.read_text("utf-8")
        code = [line.strip() for line in text.splitlines()]
        assert not any(line.startswith(("from skbayestree", "import skbayestree")) for line in code)
        for dots, name in re.findall(r"^\s*from (\.+)(\w*)[\w.]* c?import", text, re.M):
            subpackage = (*parts[: len(parts) - len(dots)], name)[0]
            assert subpackage == parts[0] or LAYER_OF[subpackage] < LAYER_OF[parts[0]], (
                path,
                subpackage,
            )
            n_imports += 1
    assert n_imports > 100


@pytest.mark.parametrize("name", skbayestree.__all__)
def test_a_class_names_its_public_module_and_the_source_is_found(name):
    item = getattr(skbayestree, name)
    is_class = isinstance(item, type)
    assert (item.__module__ == "skbayestree") == is_class
    source = Path(inspect.getsourcefile(item.__init__ if is_class else item)).read_text("utf-8")
    assert re.search(rf"(?m)^(class|def) {name}\b", source)
    assert "arguments" not in inspect.signature(item).parameters


def test_the_runner_watches_sources_and_names_missing_tools(monkeypatch):
    runner = runpy.run_path(str(ROOT / "run.py"))
    assert {path.suffix for path in runner["build_inputs"]()} == {".toml", ".py", ".pyx", ".pxd"}
    assert runner["extra_for"](ROOT / "tests/tree") == "test"
    assert runner["extra_for"](ROOT / "docs") == "docs"
    assert runner["extra_for"](Path(ROOT.anchor, "elsewhere/tests/plot.py")) == "examples"
    monkeypatch.setenv("CC", "no-such-compiler -O2")
    monkeypatch.setattr("sysconfig.get_path", lambda name: "nowhere")
    assert re.search(r"(?s)python3\.\d+-dev.*build-essential", "".join(runner["missing_tools"]()))


def test_no_sort_leaves_the_order_of_ties_to_the_processor():
    for path in (ROOT / "skbayestree").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            name = getattr(getattr(node, "func", None), "attr", None)
            assert name != "argpartition", path
            assert name != "argsort" or "kind='stable'" in ast.unparse(node), path
