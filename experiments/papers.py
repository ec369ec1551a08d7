"""Rerun the five papers, and rewrite their pages and the index."""

from collections import Counter
from collections.abc import Mapping

from experiments.ahmad.run import run as ahmad
from experiments.alomari2010.run import run as alomari2010
from experiments.alomari2014.run import run as alomari2014
from experiments.aniyan.run import run as aniyan
from experiments.cheruiyot.run import run as cheruiyot
from experiments.shared.page import bullets, page, table
from experiments.shared.verdicts import FAILS, HOLDS, IN_PART, UNDECIDED, Findings
from experiments.shared.workspace import EXPERIMENTS, run_from_command_line

PAPERS = {
    "alomari2010": alomari2010,
    "ahmad": ahmad,
    "cheruiyot": cheruiyot,
    "alomari2014": alomari2014,
    "aniyan": aniyan,
}
OUR_OWN = {
    "trust_map": "Where can Lindley and Laplace be trusted, and which estimator has the least risk?",
    "wrong_model": "What does it cost in B10 to assume a Weibull when the truth is another family?",
    "which_estimator": "Which estimator of the shape and of B10 should an engineer use?",
    "accelerated_interval": "Which interval for B10 at use can be trusted, with few failures?",
    "accelerated_plan": "How far is the textbook accelerated test from the best one, with few units?",
    "neural": "How near can a small trained network come to the exact Bayes estimate?",
    "best_c": "Which c of the extended Jeffreys prior gives the least risk?",
    "minimax_prior": "Which gamma prior has the least worst-case risk for the shape?",
    "stopping_time": "When should a life test stop, if hours cost as well as errors?",
    "warranty_loss": "How does a loss of your own become a finished study?",
}


def index(findings: Mapping[str, Findings]) -> str:
    def verdicts(paper: Findings) -> list[int]:
        counts = Counter(one.verdict for one in paper.conclusions.values())
        return [counts[HOLDS], counts[IN_PART] + counts[UNDECIDED], counts[FAILS]]

    return page(
        "Experiments",
        "papers",
        "Each folder holds one experiment, made with the public interface, and a page with its results. "
        "The code writes the pages and their numbers.",
        "## Five papers, run again",
        table(
            ["Paper", "What reproduces", "Conclusions that hold", "In part or undecided", "That do not"],
            [
                (f"[{one.title}]({name}/README.md)", one.summary, *verdicts(one))
                for name, one in findings.items()
            ],
        ),
        "## Our own",
        bullets(*(f"[{name}]({name}/README.md): {question}" for name, question in OUR_OWN.items())),
        "## Running them",
        "From the top of the repository:",
        "```sh\n"
        "make papers                           # all five, and this page\n"
        "python -m experiments.trust_map.run   # one experiment\n"
        "```",
        "An experiment with a study file keeps its raw runs in `build/experiments/`. Add `--resume` to the "
        "Python command to rewrite a page from them, or to go on after an interruption. Most study files "
        "also run by themselves: `weibull-jax study experiments/ahmad/study.toml --out build/ahmad`.",
    )


if __name__ == "__main__":
    (EXPERIMENTS / "README.md").write_text(index(run_from_command_line(PAPERS)), encoding="utf-8")
