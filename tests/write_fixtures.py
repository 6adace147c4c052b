"""Write the missing fixtures of today's pickle format. Run it with the lowest supported NumPy."""

import gzip
import pickle

from pickle_cases import CASES, behaviour, fitted, keys_of
from support import ROOT

from skbayestree._estimator.persistence import FORMAT_VERSION

if __name__ == "__main__":
    folder = ROOT / f"tests/fixtures/format-{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    keys = set()
    for name, case in CASES.items():
        model = fitted(case)
        keys |= keys_of(model)
        stored = {"case": case, "model": pickle.dumps(model, 4)}
        stored["behaviour"] = behaviour(model, case)
        if not (path := folder / f"{name}.pickle.gz").exists():
            path.write_bytes(gzip.compress(pickle.dumps(stored, 4), mtime=0))
    if not (path := folder / "keys.txt").exists():
        path.write_text("\n".join(sorted(keys)) + "\n", encoding="utf-8")
