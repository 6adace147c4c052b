"""Tell penguins' species from a table as it comes, with text and gaps."""

from pathlib import Path

import pandas as pd
from sklearn.model_selection import cross_val_score

from skbayestree import BayesForestClassifier, BayesTreeClassifier, export_text

X = pd.read_csv(Path(__file__).parent / "data/penguins.csv.gz")
y = X.pop("species")
accuracy = cross_val_score(BayesForestClassifier(random_state=0), X, y).mean()
print(f"The forest's held-out accuracy is {accuracy:.3f}.\n")
print(export_text(BayesTreeClassifier().fit(X[["island", "bill_length_mm"]], y), max_depth=2))
