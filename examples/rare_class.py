"""Finding rare faults. Weighting the classes trades false alarms for faults found."""

import numpy as np
import pandas as pd
from scipy import special

from lorp_opt import LossRankClassifier

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(5500, 3)), columns=["heat", "vibration", "age"])
fault = rng.random(5500) < special.expit(2 * X["heat"] + X["vibration"] - 5)
known, new = slice(500), slice(500, None)

for class_weight in (None, "balanced"):
    model = LossRankClassifier(class_weight=class_weight).fit(X[known], fault[known])
    alarm = model.predict(X[new])
    found, false = alarm[fault[new]].mean(), alarm[~fault[new]].mean()
    print(f"{class_weight}: finds {found:.0%} of the faults, and flags {false:.0%} of the rest")
print(model.summary())
