"""
Imputing missing values
=======================

Hide a fifth of the cells in a table of penguins, and fill them in with best guesses. Then estimate
a mean by multiple imputation, whose standard error includes the uncertainty of the filled values.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from skbayestree import BayesForestImputer

truth = pd.read_csv(Path(sys.argv[0]).parent / "data/penguins.csv.gz").dropna()
is_hidden = np.random.default_rng(0).random(truth.shape) < 0.2
penguins = truth.mask(is_hidden)

filled = BayesForestImputer(random_state=0).fit_transform(penguins)
is_right = (filled.species == truth.species)[penguins.species.isna()]
errors = (filled.body_mass_g - truth.body_mass_g)[penguins.body_mass_g.isna()]
print(f"{is_right.mean():.0%} of the hidden species are right.")
print(f"The hidden masses are off by {errors.abs().mean():.0f} g on average.")

n_tables = 4
masses = [
    BayesForestImputer(sample_posterior=True, random_state=seed).fit_transform(penguins).body_mass_g
    for seed in range(n_tables)
]
means = [mass.mean() for mass in masses]
within = np.mean([mass.sem() ** 2 for mass in masses])
between = np.var(means, ddof=1)
standard_error = np.sqrt(within + (1 + 1 / n_tables) * between)
print(f"The mean mass is {np.mean(means):.0f} g, with a standard error of {standard_error:.0f} g.")
print(f"Before any cell was hidden, it was {truth.body_mass_g.mean():.0f} g.")
