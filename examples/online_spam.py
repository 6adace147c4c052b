"""
A spam filter that learns online
================================

Classify each e-mail as it arrives and then learn from it. At the end, take back a wrong label.

Give a file name to save the figure instead of showing it.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skbayestree import BayesTreeClassifier

mail = pd.read_csv(Path(sys.argv[0]).parent / "data/spambase.csv.gz").sample(frac=1, random_state=0)
X, y = mail.iloc[:, :54].to_numpy() > 0, mail["type"].to_numpy(str)

# The first batch orders the words. After that, each e-mail is classified and then learned.
first = 200
model = BayesTreeClassifier().partial_fit(X[:first], y[:first])
frozen = model.predict(X[first:]) == y[first:]
learning = []
for row in range(first, len(y) - 1):
    learning.append(model.predict(X[[row]])[0] == y[row])
    model.partial_fit(X[[row]], y[[row]])
print(f"Accuracy on the stream: {np.mean(learning):.3f} learning, {frozen.mean():.3f} frozen")

last, is_wrong = X[-1:], model.classes_ != y[-1]
wrong = model.classes_[is_wrong]
print(f"The last e-mail is {y[-1]}. The probability that it is {wrong[0]}:")
print(f"  at first               {model.predict_proba(last)[0, is_wrong][0]:.6g}")
model.partial_fit(last, wrong)
print(f"  after that wrong label {model.predict_proba(last)[0, is_wrong][0]:.6g}")
model.forget(last, wrong)
print(f"  after forgetting it    {model.predict_proba(last)[0, is_wrong][0]:.6g}")

figure, ax = plt.subplots(figsize=(6, 3.4), layout="constrained")
for name, hits in [("learning", learning), (f"frozen after {first} e-mails", frozen)]:
    ax.plot(first + np.arange(len(hits)), pd.Series(hits).rolling(800).mean(), label=name)
ax.set(xlabel="e-mails seen", ylabel="accuracy on the last 800")
ax.legend()
if sys.argv[1:]:
    figure.savefig(sys.argv[1])
else:
    plt.show()
