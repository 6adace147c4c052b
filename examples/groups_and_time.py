"""
Intervals for new groups and later days
=======================================

Compare the 90% prediction intervals of a plain fit with those that know of groups, and of time.

Give a file name to save the figure instead of showing it.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from skbayestree import BayesForestRegressor

rng = np.random.default_rng(0)
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")

# Each of 800 made-up patients has five similar visits. The first 200 patients are for training.
patients = rng.normal(size=(800, 6))
groups = np.repeat(np.arange(800), 5)
X = patients[groups] + rng.normal(0, 0.05, (4000, 6))
y = (patients[:, 0] + rng.normal(size=800))[groups] + rng.normal(0, 0.1, 4000)
shown = np.arange(1000, 1200, 5)
shown = shown[np.argsort(X[shown, 0])]
for shift, name, labels in (-0.18, "plain", None), (0.18, "with groups", groups[:1000]):
    model = BayesForestRegressor(random_state=0).fit(X[:1000], y[:1000], groups=labels)
    low, high = model.predict(X, quantiles=[0.05, 0.95]).T
    label = f"{name}: holds {np.mean(((low <= y) & (y <= high))[1000:]):.0%}"
    print(f"New patients, {label}")
    color = "C1" if labels is None else "C0"
    left.vlines(np.arange(40) + shift, low[shown], high[shown], color=color, label=label)
left.plot(y[shown], "k.", label="true value")
left.set(xlabel="40 of the new patients", ylabel="target", xticks=[])
left.legend()

days = np.arange(380.0)[:, None]
level = rng.normal(size=380).cumsum()
for color, time in ("C0", 0), ("C1", None):
    model = BayesForestRegressor(time_feature=time, random_state=0).fit(days[:300], level[:300])
    low, high = model.predict(days, quantiles=[0.05, 0.95]).T
    right.fill_between(days[:, 0], low, high, color=color, alpha=0.35, label=f"time_feature={time}")
right.plot(level, "k", linewidth=0.8, label="a random walk")
right.axvline(300, color="0.5", linestyle=":")
right.set(xlabel="day (training ends at 300)", ylabel="level")
right.legend()
if sys.argv[1:]:
    figure.savefig(sys.argv[1])
else:
    plt.show()
