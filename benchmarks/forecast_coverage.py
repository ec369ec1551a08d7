"""How often the forecast's 90% prediction interval holds the failures that then occur.

Run `python -m benchmarks.forecast_coverage`. It takes about ten minutes.
"""

import numpy as np

import weibull_jax as wj

FLEETS, LEVEL = 2000, 0.9
# What is recorded, the units, the shape, and the further use. The scale is 10, and ages are 1.5 to 4.
CASES = [
    ("exact", 2000, 1.8, 4.0),
    ("exact", 300, 0.7, 4.0),
    ("exact", 200, 3.0, 4.0),
    ("intervals", 300, 1.8, 4.0),
    ("one inspection", 300, 1.8, 4.0),
    ("late entry", 300, 1.8, 4.0),
]


def fleet(
    kind: str, size: int, shape: float, horizon: float, random: np.random.Generator
) -> tuple[wj.Lifetimes, int]:
    """Return what is seen of a fleet, and how many more of its units fail within the horizon."""
    life, age = 10 * random.weibull(shape, size), random.choice([1.5, 2.5, 4.0], size)
    entry = age / 3 if kind == "late entry" else 0 * age
    life, age, entry = (column[life > entry] for column in (life, age, entry))
    failed = life <= age
    lower, upper = {
        "intervals": (np.floor(2 * life) / 2, np.ceil(2 * life) / 2),
        "one inspection": (0 * life, age),
    }.get(kind, (life, life))
    bounds = np.where(failed, lower, age), np.where(failed, upper, np.inf)
    rows, count = np.unique([*bounds, entry], axis=1, return_counts=True)
    data = wj.Lifetimes.from_intervals(rows[0], rows[1], entry=rows[2], count=count)
    return data, int(np.sum(~failed & (life <= age + horizon)))


def main() -> None:
    random = np.random.default_rng(1)
    print(f"{'data':<16}units  shape  failures  forecasts  too high  covered  too low")
    for kind, size, shape, horizon in CASES:
        sides, failures = [], []
        for _ in range(FLEETS):
            data, future = fleet(kind, size, shape, horizon, random)
            row = wj.fit(data, method="MLE(wald)", target="Shape", forecast=horizon, level=LEVEL).frame.iloc[
                -1
            ]
            failures.append(data.failures)
            if row["status"] == "ok":
                sides.append(int(future >= row["lower"]) + int(future > row["upper"]))
        shares = "".join(f"{share:9.1%}" for share in np.bincount(sides, minlength=3) / len(sides))
        print(f"{kind:<16}{size:5}{shape:7}{np.mean(failures):10.1f}{len(sides):11} {shares}", flush=True)


if __name__ == "__main__":
    main()
