"""The code in the README, the docs and the docstrings, and every example."""

import doctest
import inspect
import re

import matplotlib.pyplot as plt
import pytest
from support import ROOT, run_script

import skbayestree

pytestmark = pytest.mark.slow
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# What each example must print. Those that draw must also write their figure.
EXAMPLES = {
    "concrete": r"R² is 0\.9.*\n.*hold (8[6-9]|9[0-4])%",
    "dask_merge": r"identical densities: True",
    "density_regions": r"from 4\d to 6\d min.*\n.*from 7\d to 8\d min",
    "drift": r"p = 0\.005.*\n.*body_mass_g",
    "earthquake_outliers": r"surprise +mostly\n(.* (long|lat|depth)\n){10}$",
    "explaining": r"^species +0\.[5-8]\d?\nflipper_length_mm +0\.[12]",
    "groups_and_time": r"plain: holds [1-7]\d%\n.*groups: holds (8[6-9]|9[0-4])%",
    "histogram": r"skbayestree makes 1\d bins",
    "how_it_works": r"recursion: (\S+)\n.*estimator: \1\n",
    "impute_penguins": r"(9\d|100)% of the hidden species",
    "old_faithful": r"eruptions < ",
    "online_spam": r"at first +(\S+)\n.*label +(?!\1\n)\S+\n.*forgetting it +\1\n",
    "overview": r"^(9|10|11) of the quakes are outliers, and 1,000 were",
    "penguins": r"(?s)accuracy is 0\.9.*island in",
    "singular": r"at 0\.7 is 0\.(8[6-9]|9[0-6]),",
    "spam_filter": r"BernoulliNB +0\.8.*\nBayesTreeClassifier +0\.9.*\n.*naive_bayes=True +0\.9",
    "spectrum": r"122 to 128: 2\d\d, of 250",
    "synthetic_penguins": r"(?s)species.*Copies of a real penguin: 0",
    "text": r"(?m)^spam .*prize\nham ",
}


@pytest.fixture(autouse=True)
def _own_figures():
    with plt.rc_context():
        yield
    plt.close("all")


def run_doctest(text, name):
    test = doctest.DocTestParser().get_doctest(text, {}, name, name, 0)
    return doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test).failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_in_an_empty_folder_and_its_links_lead_somewhere(page, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    assert "```python" not in text, "Write examples as pycon blocks, so that they are checked."
    assert run_doctest(text.replace("```", ""), page.name) == 0
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("name", skbayestree.__all__)
def test_docstrings_run_and_the_reference_is_complete(name):
    item, reference = getattr(skbayestree, name), (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert run_doctest(inspect.getdoc(item), name) == 0
    assert name in (ROOT / "docs/reference.md").read_text(encoding="utf-8").split()
    members = [
        member
        for base in getattr(item, "__mro__", ())
        if base.__module__.startswith("skbayestree")
        for member in vars(base)
        if not member.startswith(("_", "set_"))
    ]
    # Users get these objects from a call, and do not construct them.
    is_constructed = not name.endswith(("Display", "Distribution"))
    parameters = inspect.signature(item).parameters if is_constructed else ()
    assert [word for word in (name, *members, *parameters) if word not in reference] == []


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_an_example_runs(script, tmp_path):
    figure = tmp_path / "figure.png"
    assert re.search(EXAMPLES[script.stem], run_script(script, figure, cwd=tmp_path))
    assert any(tmp_path.glob("figure*.png")) == ("savefig" in script.read_text(encoding="utf-8"))
