"""Make the API reference: a page for each kind of public name, from the docstrings."""

from collections import defaultdict
from typing import Any

import weibull_jax as wj

# A name goes on the first page that lists the start of its module's name.
PAGES = {
    "Data and fits": ("model.lifetimes", "files", "fitting", "estimation", "inference.answers"),
    "Priors": ("model.priors", "model.distributions", "families.weibull.priors"),
    "Methods": ("inference", "estimators", "families.weibull.closed_form"),
    "Families": ("families",),
    "Targets": ("model.targets", "model.conditional", "simulation.outcomes"),
    "Losses": ("decision",),
    "Sampling plans": ("simulation.plans",),
    "Studies": ("simulation", "study"),
    "Risk and tuning": ("tuning", "report.tuning"),
    "Errors": ("errors",),
}
# Users are handed these and never construct them.
RETURNED = {
    "Estimate",
    "Interval",
    "MaximumLikelihood",
    "Posterior",
    "Fit",
    "Results",
    "Tuned",
    "Elicited",
    "RiskDetails",
    "Information",
}
# The other methods of these classes, and all those of any other class, serve the package itself.
OUTCOME = ["status", "message"]
MEMBERS = {
    "Lifetimes": ["from_intervals", "units", "failures"],
    "Estimate": OUTCOME,
    "Interval": OUTCOME,
    "MaximumLikelihood": ["parameters", "estimate", "interval", *OUTCOME],
    "Posterior": ["estimate", "interval", "cdf", "predict", "sample", "log_marginal_likelihood", *OUTCOME],
    "Fit": [
        "groups",
        "comparison",
        "warnings",
        "summary",
        "to_csv",
        "to_json",
        "to_latex",
        "to_html",
        "plot",
    ],
    "Tuned": ["plot"],
    "Information": ["names", "variance"],
    "Elicited": ["residuals", "message"],
    "Study": ["from_toml", "run", "dry_run"],
    "Results": ["load", "show", "table", "plot", "report", "where", "rename"],
}


def pages() -> dict[str, str]:
    """Return the text of each page, by its file's name."""
    entries = defaultdict(list)
    for prefix, module in (("wj", wj), ("wj.families", wj.families)):
        for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name in RETURNED, name)):
            if callable(public := getattr(module, name)):
                entries[_title(public)].append(_entry(f"{prefix}.{name}", public))
    return {
        f"reference/{title.lower().replace(' ', '-')}.md": "\n".join([f"# {title}\n", *entries[title]])
        for title in PAGES
    }


def _title(public: Any) -> str:
    module = public.__module__.removeprefix("weibull_jax.")
    for title, starts in PAGES.items():
        if module.startswith(starts):
            return title
    raise LookupError(f"no page of the reference takes {module}: add it to PAGES in {__file__}")


def _entry(label: str, public: Any) -> str:
    members = MEMBERS.get(public.__name__, False)
    options = {
        "heading": label,
        "toc_label": public.__name__,
        "members": members,
        "inherited_members": members,
        "merge_init_into_class": public.__name__ not in RETURNED,
    }
    return f"::: {public.__module__}.{public.__name__}\n    options: {options}\n"
