"""
Prediction intervals for concrete
=================================

Predict the strength of concrete with prediction intervals, and draw how it grows with age.

Give a file name to save the figure instead of showing it.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import train_test_split

from skbayestree import BayesForestRegressor, PredictiveDisplay

mixes = pd.read_csv(Path(sys.argv[0]).parent / "data/concrete.csv.gz")
strength = mixes.pop(mixes.columns[-1])
X, X_new, y, y_new = train_test_split(mixes, strength, random_state=0)
model = BayesForestRegressor(random_state=0).fit(X, y)

low, median, high = model.predict(X_new, quantiles=[0.05, 0.5, 0.95]).T
print(f"On new mixes, R² is {model.score(X_new, y_new):.2f}.")
print(f"The 90% intervals hold {np.mean((low <= y_new) & (y_new <= high)):.0%} of them.")
chances = 1 - model.predict_distribution(X_new).cdf(40)
print(f"{np.sum(chances > 0.95)} of {len(X_new)} mixes reach 40 MPa with a chance above 95%.")

figure, axes = plt.subplots(1, 3, figsize=(15, 4.6), layout="constrained")
axes[0].vlines(median, low, high, alpha=0.25)
axes[0].plot(median, y_new, ".", color="0.25", markersize=4)
axes[0].set(xlabel="predicted median", ylabel=y.name, title="new mixes and their 90% intervals")
PredictiveDisplay.from_estimator(model, X, y, feature="age", ax=axes[1])
axes[1].set_xscale("log")
PredictiveDisplay.from_estimator(model, X, y, feature="cement", kind="heatmap", ax=axes[2])
if sys.argv[1:]:
    figure.savefig(sys.argv[1])
else:
    plt.show()
