"""How far results move in float32, from the same random numbers."""

import weibull_jax as wj


def main() -> None:
    double, single = (
        wj.Study(
            grid={"n": 25, "shape": [0.5, 5], "scale": 1.5, "censoring": "TypeII(fraction=0.2)"},
            estimators={"method": ["MLE", "Lindley", "Laplace", "Quadrature", "Gibbs"], "prior": "Reference"},
            targets="Shape",
            measures=["bias", "mse"],
            replications=2000,
            precision=precision,
        )
        .run()
        .frame
        for precision in ("float64", "float32")
    )
    moves = double.assign(
        relative=abs(single.value / double.value - 1), bars=abs(single.value - double.value) / double.mcse
    )
    moves = moves.assign(failed=single.failed, warned=single.warned)
    print(moves.groupby("method", sort=False)[["relative", "bars", "failed", "warned"]].max().to_string())
