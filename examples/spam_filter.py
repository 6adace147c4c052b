"""
A spam filter in a grid search
==============================

Train and tune a spam filter on the words in 4,601 real e-mails. Spambase is by Hopkins, Reeber,
Forman and Suermondt (UCI, CC BY 4.0).
"""

import sys
from pathlib import Path

import numpy as np
from sklearn.metrics import accuracy_score, log_loss
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.naive_bayes import BernoulliNB
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import Binarizer

from skbayestree import BayesForestClassifier, BayesTreeClassifier

table = np.loadtxt(Path(sys.argv[0]).parent / "data/spambase.csv.gz", dtype=str, delimiter=",")
words, X, y = table[0, :54], table[1:, :54].astype(float), table[1:, -1]
X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y, random_state=0)

search = GridSearchCV(
    Pipeline([("presence", Binarizer()), ("tree", BayesTreeClassifier())]),
    {"tree__split_prior": [0.1, 0.3, 0.5, 0.7, 0.9]},
    scoring="neg_log_loss",
)
forest = Pipeline([("presence", Binarizer()), ("forest", BayesForestClassifier(random_state=0))])

print(f"Spambase: {len(y_train):,} e-mails to train on, {len(y_test):,} held out\n")
print(f"{'':22}{'accuracy':>10}{'log loss':>10}")
for name, model in [
    ("BernoulliNB", BernoulliNB()),
    ("BayesTreeClassifier", search),
    ("BayesForestClassifier", forest),
]:
    model.fit(X_train, y_train)
    accuracy = accuracy_score(y_test, model.predict(X_test))
    print(f"{name:22}{accuracy:10.3f}{log_loss(y_test, model.predict_proba(X_test)):10.3f}")

tree = search.best_estimator_["tree"]
print(f"\nThe grid search chose split_prior={tree.split_prior}. The words that mattered most:")
importances = tree.feature_importances_
for column in np.argsort(-importances)[:8]:
    print(f"  {words[column]:18}{importances[column]:5.0%}")
