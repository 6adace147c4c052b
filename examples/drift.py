"""
Comparing two samples
=====================

Find out where two halves of the penguins differ after a scale has gone wrong on one island, and
draw how far each column has moved, with its p-value.

Give a file name to save the figure instead of showing it.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.model_selection import train_test_split

from skbayestree import BayesForestDensity, DensityDisplay, two_sample_test

penguins = pd.read_csv(Path(sys.argv[0]).parent / "data/penguins.csv.gz").dropna()
before, after = train_test_split(penguins, test_size=0.5, random_state=0)
after.loc[after["island"] == "Dream", "body_mass_g"] -= 1500

result = two_sample_test(before, after, random_state=0)
print(f"p = {result.pvalue:.3f}, log Bayes factor = {result.log_bayes_factor:.1f}")
for region in result.regions:
    print(f"{region.rule}: {region.shares[0]:.0%} before, {region.shares[1]:.0%} after")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
colours = ["tab:red" if pvalue <= 0.05 else "0.6" for pvalue in result.feature_pvalues]
bars = left.barh(before.columns, result.feature_distances, color=colours)
left.bar_label(bars, [f"p = {pvalue:.2g}" for pvalue in result.feature_pvalues], padding=3)
left.set(xlabel="total variation distance", xlim=(0, 0.5), title="How far each column has moved")
for sample, name in (before, "before"), (after, "after"):
    mass = sample[["body_mass_g"]]
    model = BayesForestDensity(random_state=0).fit(mass)
    DensityDisplay.from_estimator(model, mass, name=name, ax=right)
right.set_title("Body mass, with 95% credible bands")
if sys.argv[1:]:
    figure.savefig(sys.argv[1])
else:
    plt.show()
