"""
A spam filter in a grid search
==============================

Train and tune a spam filter on the words in 4,601 real e-mails. Spambase is by Hopkins, Reeber,
Forman and Suermondt (UCI, CC BY 4.0).

The paper's tree reads a few words of each e-mail. With `naive_bayes=True`, every word also gets a
tree of one level, and `split_prior` is also the prior probability that a word matters.
"""

import sys
from pathlib import Path

import numpy as np
from sklearn.metrics import accuracy_score, log_loss
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.naive_bayes import BernoulliNB
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import Binarizer

from skbayestree import BayesForestClassifier, BayesTreeClassifier, export_text

table = np.loadtxt(Path(sys.argv[0]).parent / "data/spambase.csv.gz", dtype=str, delimiter=",")
words, X, y = table[0, :54], table[1:, :54].astype(float), table[1:, -1]
X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y, random_state=0)


def on_presence(model: object) -> Pipeline:
    return Pipeline([("presence", Binarizer()), ("model", model)])


search = GridSearchCV(
    on_presence(BayesTreeClassifier(naive_bayes=True)),
    {"model__split_prior": [0.01, 0.1, 0.5, 0.9]},
    scoring="neg_log_loss",
)
models = {
    "BernoulliNB": BernoulliNB(),
    "BayesTreeClassifier": on_presence(BayesTreeClassifier()),
    "  with naive_bayes=True": search,
    "BayesForestClassifier": on_presence(BayesForestClassifier(random_state=0)),
}

print(f"Spambase: {len(y_train):,} e-mails to train on, {len(y_test):,} held out\n")
print(f"{'':24}{'accuracy':>10}{'log loss':>10}")
for name, model in models.items():
    model.fit(X_train, y_train)
    accuracy = accuracy_score(y_test, model.predict(X_test))
    print(f"{name:24}{accuracy:10.3f}{log_loss(y_test, model.predict_proba(X_test)):10.3f}")

best = search.best_estimator_["model"]
print(f"\nThe grid search chose split_prior={best.split_prior}. The filter's strongest words:")
importances = best.feature_importances_
for column in np.argsort(-importances)[:8]:
    in_spam, in_others = (np.mean(X[rows, column] > 0) for rows in (y == "spam", y != "spam"))
    shares = f"in {in_spam:.0%} of spam and {in_others:.0%} of other e-mails"
    print(f"  {words[column]:18}{importances[column]:4.0%}   {shares}")

print("\nThe paper's tree in six rules:")
print(export_text(models["BayesTreeClassifier"]["model"], feature_names=words, max_rules=6))
