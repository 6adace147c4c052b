"""
Explaining a model
==================

Give the reasons for one penguin's predicted mass, each column's effect on many, and the prediction
intervals along two columns.

Give a file name to save the figure instead of showing it.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.model_selection import train_test_split

from skbayestree import BayesForestRegressor, PredictiveDisplay, ShapleyDisplay

penguins = pd.read_csv(Path(sys.argv[0]).parent / "data/penguins.csv.gz").dropna(
    subset="body_mass_g"
)
mass = penguins.pop("body_mass_g")
X, X_new, y, y_new = train_test_split(penguins, mass, random_state=0)
model = BayesForestRegressor(random_state=0).fit(X, y)
print(pd.Series(model.feature_importances_, X.columns).nlargest(3).round(2).to_string())

figure, axes = plt.subplots(2, 2, figsize=(12, 8), layout="constrained")
ShapleyDisplay.from_estimator(model, X_new[:1], X, random_state=0, ax=axes[0, 0])
ShapleyDisplay.from_estimator(model, X_new, X, random_state=0, ax=axes[0, 1])
PredictiveDisplay.from_estimator(model, X_new, y_new, feature="flipper_length_mm", ax=axes[1, 0])
PredictiveDisplay.from_estimator(model, X_new, y_new, feature="sex", ax=axes[1, 1])
if sys.argv[1:]:
    figure.savefig(sys.argv[1])
else:
    plt.show()
