"""
Classifying a table with text and missing values
================================================

Tell the species of penguins from a table as it comes from its file, and print rules.
"""

import sys
from pathlib import Path

import pandas as pd
from sklearn.model_selection import cross_val_score

from skbayestree import BayesForestClassifier, BayesTreeClassifier, export_text

X = pd.read_csv(Path(sys.argv[0]).parent / "data/penguins.csv.gz")
y = X.pop("species")
accuracy = cross_val_score(BayesForestClassifier(random_state=0), X, y).mean()
print(f"The forest's held-out accuracy is {accuracy:.3f}.\n")
print(export_text(BayesTreeClassifier().fit(X[["island", "bill_length_mm"]], y), max_depth=2))
