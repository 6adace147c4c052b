"""
Classifying raw text
====================

Go from strings to a prediction, without a vectoriser. The messages are made up for this example.
"""

from skbayestree import BayesForestClassifier

spam = [
    "Win a free prize today",
    "Claim your free cash now",
    "Free entry, win a holiday",
    "Urgent: claim your prize",
    "You win! Call now to claim",
    "Cash prize waiting, call now",
    "Last chance for a free phone",
    "Win cash every week, entry is free",
]
ham = [
    "Are we still meeting for lunch",
    "The notes from the meeting are attached",
    "See you at lunch tomorrow",
    "Can we move the meeting to tomorrow",
    "Thanks for the notes",
    "I will be late, see you at the station",
    "Shall we review the draft tomorrow",
    "Thanks, the draft looks fine",
]

model = BayesForestClassifier(random_state=0)
model.fit(spam + ham, ["spam"] * len(spam) + ["ham"] * len(ham))

messages = ["Call now and win a free prize", "Shall we discuss the notes at lunch tomorrow"]
for message, label, p in zip(
    messages, model.predict(messages), model.predict_proba(messages).max(axis=1), strict=True
):
    print(f"{label:4} (p = {p:.2f})  {message}")
