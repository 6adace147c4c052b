"""
A spam filter that learns online
================================

Classify e-mails as they arrive and then learn from them, beside two online learners of
scikit-learn. At the end, take back a wrong label.

Give a file name to save the figure instead of showing it.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.linear_model import SGDClassifier
from sklearn.naive_bayes import MultinomialNB

from skbayestree import BayesForestClassifier

mail = pd.read_csv(Path(sys.argv[0]).parent / "data/spambase.csv.gz").sample(frac=1, random_state=0)
X, y = 1.0 * (mail.iloc[:, :54].to_numpy() > 0), (mail["type"] == "spam").to_numpy(int)
models = {
    "Bayes forest, calibration_window=2000": BayesForestClassifier(
        calibration_window=2000, random_state=0
    ),
    "Bayes forest": BayesForestClassifier(random_state=0),
    "MultinomialNB": MultinomialNB(),
    "SGDClassifier": SGDClassifier("log_loss", learning_rate="constant", eta0=0.05, random_state=0),
}

# After the first 200 e-mails, each batch of 50 is classified and then learned.
first, size, n_streamed = 200, 50, 4400
figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for name, model in models.items():
    model.partial_fit(X[:first], y[:first], classes=[0, 1])
    losses = []
    for rows in np.arange(first, first + n_streamed).reshape(-1, size):
        losses += list(-np.log(model.predict_proba(X[rows])[np.arange(size), y[rows]]))
        model.partial_fit(X[rows], y[rows])
    print(f"Log loss on the stream: {np.mean(losses):.3f}, {name}")
    ax.plot(first + np.arange(n_streamed), pd.Series(losses).rolling(800).mean(), label=name)
ax.set(xlabel="e-mails seen", ylabel="log loss on the last 800", ylim=(0, 0.45))
ax.legend()

model, last, wrong = models["Bayes forest"], X[-1:], 1 - y[-1:]
print("The probability that the last e-mail is spam:")
print(f"  at first            {model.predict_proba(last)[0, 1]:.6g}")
model.partial_fit(last, wrong)
print(f"  after a wrong label {model.predict_proba(last)[0, 1]:.6g}")
model.forget(last, wrong)
print(f"  after forgetting it {model.predict_proba(last)[0, 1]:.6g}")
if sys.argv[1:]:
    figure.savefig(sys.argv[1])
else:
    plt.show()
