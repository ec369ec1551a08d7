"""Check the hyperparameters in section 5 of Aniyan and George against the paper's own equations."""

import dataclasses

import weibull_jax as wj

PUBLISHED = {
    "gamma": (
        wj.Independent(shape=wj.Gamma(1.68, 3.01), scale=wj.Gamma(3.38, 0.53)),
        [(0.2, 1.2, 0.01), (1.2, 2.2, 0.02), (2.2, 3.2, 0.1), (3.2, 4.2, 0.2)],
    ),
    "Gumbel II": (
        wj.Independent(shape=wj.GumbelII(4.51), scale=wj.GumbelII(2.17)),
        [(0.5, 1.0, 0.1), (1.0, 1.5, 0.1)],
    ),
}
_OUTCOMES = {
    "ok": "`wj.elicit` finds one solution",
    "several": "`wj.elicit` finds several solutions. The nearest is",
    "no-fit": "`wj.elicit` finds no solution. The closest prior is",
    "unreliable": "`wj.elicit` cannot integrate accurately enough at its best prior",
}


def section() -> str:
    """Return the Markdown of the page's section on elicitation."""
    lines = [
        "## Elicitation",
        "",
        "The paper sets its hyperparameters so that the prior predictive probabilities of some intervals of "
        "lifetime equal an expert's.",
    ]
    for name, (prior, intervals) in PUBLISHED.items():
        statements = [wj.Statement(*interval) for interval in intervals]
        printed, solved = wj.elicit(prior, statements, fixed=["shape", "scale"]), wj.elicit(prior, statements)
        verdict = "do not solve" if printed.status == "no-fit" else "solve"
        rows = zip(statements, printed.probabilities, solved.probabilities, strict=True)
        lines += [
            "",
            f"**The published {name} values {verdict} these equations.** They are {_spelled(prior)}. "
            f"{_OUTCOMES[solved.status]}: {_spelled(solved.prior)}.{_remark(solved.prior)}",
            "",
            "| interval | expert | published prior | elicited prior |",
            "|---|---|---|---|",
            *(f"| {s.low:g} to {s.high:g} | {s.probability:g} | {a:.4f} | {b:.4f} |" for s, a, b in rows),
        ]
    return "\n".join(lines) + "\n"


def _spelled(prior: wj.Independent) -> str:
    def one(part: object) -> str:
        return f"{type(part).__name__}({', '.join(f'{x:.3g}' for x in dataclasses.astuple(part))})"

    return f"shape ~ {one(prior.shape)} and scale ~ {one(prior.scale)}"


def _remark(prior: wj.Independent) -> str:
    if not isinstance(prior.shape, wj.Gamma) or (mean := prior.shape.a / prior.shape.rate) < 100:
        return ""
    return f" Its mean shape is {mean:.1g}, so it is no prior that an engineer would use."


if __name__ == "__main__":
    print(section())
