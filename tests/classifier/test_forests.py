"""What forests add to their members."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import Recursion, counted, key_strings
from scipy import stats
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import log_loss
from support import answers, any_seed, every_forest, make, mixed_table, weights_as_counts

from skbayestree import BayesForestClassifier, BayesForestDensity, BayesTreeDensity
from skbayestree._classifier.forest.members.level_selection import SHALLOW
from skbayestree._classifier.forest.members.short_key_votes import count_votes
from skbayestree._classifier.forest.members.votes import VoteAccumulator


@every_forest
@pytest.mark.slow
def test_the_seed_decides_the_result_and_the_jobs_do_not(kind, rng):
    X, y = mixed_table(rng, 3000)
    X[:, 0] += X[:, 2]  # The density of independent columns needs no random trees.
    one, two, three = (answers(make(kind, n_jobs=n).fit(X, y), X) for n in (None, 2, 3))
    assert_array_equal(one, two)
    assert_array_equal(one, three)
    assert not np.allclose(one, answers(make(kind, random_state=1).fit(X, y), X))


@every_forest
def test_verbose_reports_progress(kind, rng, capsys):
    make(kind).fit(*mixed_table(rng))
    assert capsys.readouterr().out == ""
    make(kind, verbose=1).fit(*mixed_table(rng))
    assert "members" in capsys.readouterr().out


def test_an_infinite_density_is_the_mean_of_exact_trees(rng):
    X = rng.normal(size=(50, 2))
    forest = make(BayesForestDensity, n_estimators=3, max_depth=None).fit(X[:45])
    densities = []
    for member in forest._model.members:
        encoded = member.partition.encode(X)
        strings, oracle = key_strings(encoded.keys), Recursion(forest.split_prior_, forest.alpha_)
        ratios = [oracle.moment(counted(strings[:45]), string) for string in strings[45:]]
        densities.append(ratios * np.exp(encoded.log_base[45:]))
    assert_allclose(np.exp(forest.score_samples(X[45:])), np.mean(densities, axis=0))
    assert_allclose(forest.score(X[45:]), forest.score_samples(X[45:]).sum())


@pytest.mark.parametrize(("n", "depth"), [(700, 150), (100, 36), (9000, 20), (700, 36), (700, 60)])
def test_bins_and_keys_follow_their_tables(n, depth, rng):
    X, y = mixed_table(rng, n)
    X = np.column_stack([X, rng.poisson(5, (n, 6))])
    X[::9, 0] = np.nan
    model = make(BayesForestClassifier, n_estimators=4, max_depth=depth).fit(X, y)._model
    ranks, starts = model.prepare(X), model.bins.starts
    for column, values in enumerate(X.T):
        edges = model.bins.edges[starts[column] : starts[column + 1]]
        assert_array_equal(ranks[column], np.searchsorted(edges, values) + np.isnan(values))
    for cuts in (member.partition for member in model.members):
        entries = cuts.tables[np.arange(len(cuts.columns)), ranks[cuts.columns].T]
        expected = ["".join(str(entry - 2) for entry in row if entry >= 2) for row in entries]
        assert key_strings(cuts.encode(ranks).keys) == expected


@pytest.mark.parametrize("left_out", [False, True])
@weights_as_counts
def test_votes_are_those_of_exact_trees(left_out, rng):
    X, y = mixed_table(rng, 120)
    y, counts = (y + (X[:, 2] > 3)).astype(np.int32), rng.choice([0.5, 1, 1, 9], 120)
    forest = make(BayesForestClassifier, n_estimators=2).fit(X, y, sample_weight=counts)
    member, ranks = forest._model.members[0], forest._model.prepare(X)
    strings, removed = key_strings(member.partition.encode(ranks).keys), np.minimum(counts, 1)
    oracle = Recursion(forest.split_prior_, forest.alpha_, set(strings).__contains__)
    accumulator = VoteAccumulator(ranks, 3, y, removed) if left_out else VoteAccumulator(ranks, 3)
    votes = accumulator.predict([member])
    for row in range(12):
        held = counts - left_out * removed * (np.arange(120) == row)
        scores = [
            (held[y == k].sum() + forest.alpha_)
            * oracle.moment(counted(np.array(strings)[y == k], held[y == k]), strings[row])
            for k in range(3)
        ]
        shares = np.divide(scores, sum(scores))
        assert_allclose(votes[row], [np.log(shares), shares], rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("weights", [[1], [0.5, 1, 9], [40, 1e9]])
@pytest.mark.parametrize(
    "parameters",
    [{}, {"max_depth": 2}, {"max_depth": 44}, {"alpha": 1e-9}, {"alpha": 50, "split_prior": 0.01}],
)
@pytest.mark.parametrize("n_classes", [2, 5])
@weights_as_counts
@pytest.mark.slow
def test_short_key_votes_are_those_of_the_accumulator(n_classes, parameters, weights, rng):
    X = np.column_stack([mixed_table(rng, 3000)[0], rng.normal(size=(3000, 4))])
    X[::7, 3], X[:200] = np.nan, X[0]
    y = (X[:, 0] + X[:, 2]).astype(int) % n_classes
    counts, gone = rng.choice(weights, 1500), np.flatnonzero(y[:1500] == 0)
    forest = make(BayesForestClassifier, **parameters).fit(X[:1500], y[:1500], counts)
    for is_edited in False, True:
        if is_edited:
            forest.forget(X[gone], y[gone], counts[gone])
        members = forest._model.members
        for n in 1, 100, 3000:
            ranks = forest._model.prepare(X[-n:])
            expected = VoteAccumulator(ranks, n_classes).predict(members)
            assert_allclose(count_votes(members, ranks), expected, rtol=1e-7, atol=1e-9)


def test_unusual_members_are_left_to_the_accumulator(rng):
    X, y = rng.normal(size=(200, 20)), rng.integers(2, size=200)
    for parameters, weight in ({"max_depth": 45}, 1), ({"alpha": 1e-30}, 1), ({}, 1e30):
        forest = make(BayesForestClassifier, **parameters).fit(X, y, sample_weight=weight)
        assert count_votes(forest._model.members, forest._model.prepare(X)) is None
        assert_allclose(forest.predict_proba(X).sum(axis=1), 1)


@pytest.mark.parametrize("distribution", [stats.norm(), stats.expon(), stats.lognorm(1)])
@any_seed
def test_a_forest_is_closer_to_the_truth_than_one_tree(distribution, rng):
    train, test = distribution.rvs((2, 5000, 1), random_state=rng)
    forest, tree = BayesForestDensity(30, random_state=0), BayesTreeDensity()
    losses = [
        distribution.logpdf(test).mean() - m.fit(train).score_samples(test).mean()
        for m in (forest, tree)
    ]
    assert losses[0] < min(losses[1], 0.008)


@pytest.mark.parametrize("signal", ["weak means", "spreads"])
@pytest.mark.slow
@any_seed
def test_faint_signals_in_many_columns_add_up(signal, rng):
    X, y = rng.normal(size=(4000, 30)), np.arange(4000) % 2
    X[y == 1] = X[y == 1] + 0.35 if signal == "weak means" else X[y == 1] * 1.4
    ours, theirs = (
        kind(random_state=0).fit(X[:1500], y[:1500])
        for kind in (BayesForestClassifier, RandomForestClassifier)
    )
    X, y = X[1500:], y[1500:]
    assert ours.score(X, y) >= theirs.score(X, y)
    assert log_loss(y, ours.predict_proba(X)) < log_loss(y, theirs.predict_proba(X))


def test_shallow_members_waste_few_cuts_on_a_handful_of_rows(rng):
    X = rng.normal(size=(3000, 10))
    model = BayesForestClassifier(random_state=0).fit(X, rng.random(3000) < 0.5)._model
    ranks, shares = model.bins.rank(X), []
    for index in np.flatnonzero(model.parts[0].families == SHALLOW):
        cuts = model.members[index].partition
        shares.append((cuts.tables[0][ranks[cuts.columns[0]]] & 1).mean())
    assert np.mean(np.abs(np.array(shares) - 0.5) > 0.494) < 0.01
