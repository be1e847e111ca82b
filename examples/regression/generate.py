"""Write the example's made-up data: 60 rows for each of five sites, of which about 35% are outliers."""

from pathlib import Path

import numpy as np

TRUE, DECOY = np.array([1, 2, -3, 0.5]), np.array([-2, -1, 1, 3])

rng = np.random.default_rng(1)
# The outliers follow a plane of their own, and are the majority at two sites.
for site, outliers in zip("abcde", (6, 9, 12, 36, 42), strict=True):
    x = rng.normal(0, 1, (60, 3))
    x[:outliers] *= 2
    weights = np.where(np.arange(60)[:, None] < outliers, DECOY, TRUE)
    y = weights[:, 0] + (x * weights[:, 1:]).sum(axis=1) + rng.normal(0, 0.3, 60)
    rows = rng.permutation(np.column_stack([x, y]))
    np.savetxt(Path(__file__).with_name(f"{site}.csv"), rows, "%.3f", ",", header="x1,x2,x3,y", comments="")
