"""Compare five intervals for B10 life at use, after an accelerated test with few failures."""

import pandas as pd

import weibull_jax as wj
from experiments.shared.page import bullets, command, page, pivot, span
from experiments.shared.workspace import EXPERIMENTS, Workspace, run_from_command_line

NAMES = ("Wald", "likelihood ratio", "bootstrap-p", "bootstrap-t", "exact posterior")  # in the file's order


def run(workspace: Workspace) -> pd.DataFrame:
    study = wj.Study.from_toml(
        EXPERIMENTS / workspace.name / "study.toml", **workspace.changes.get("study", {})
    )
    frame = study.run(workspace.runs, overwrite=not workspace.resume).frame
    frame = frame.assign(
        interval=frame["method"].map(dict(zip(frame["method"].unique(), NAMES, strict=True))),
        test=frame["censoring"].map(lambda plan: "half fail" if "fraction" in plan else "1,200 hours"),
        shown=frame["value"].map("{:.1%}".format),
        lost=(frame["failed"] / (frame["failed"] + frame["used"])).map("{:.1%}".format),
        marked=(frame["warned"] / frame["used"]).map("{:.1%}".format),
    ).sort_values(["test", "n"], ascending=[False, True], kind="stable")
    worst = (frame["value"] - 0.95).abs().groupby(frame["interval"]).max().sort_values()
    workspace.write(
        page(
            "Which interval for life at use?",
            "accelerated_interval.run",
            "An accelerated test has n units, a third at each of 160, 180 and 200 °C. Lives are Weibull "
            "with shape 2, and follow Arrhenius's law with 0.8 eV. The engineer wants a 95% interval for "
            "B10 life at 130 °C. Each temperature runs until half of its units fail, or else all run for "
            "1,200 hours, when about 7%, 36% and 92% have failed. [study.toml](study.toml) is the whole "
            "study.",
            "## How often each holds the truth",
            pivot(frame, ["test", "n"], "interval", "shown"),
            f"Standard errors are {span(frame['mcse'], '.1%')}. From the most to the least trustworthy, by "
            "the greatest miss of 95%:",
            bullets(
                *(f"{name}: {span(frame['value'][frame['interval'] == name], '.1%')}" for name in worst.index)
            ),
            "The posterior is under `Reference()`. When each temperature stops at a number of failures, it "
            "covers exactly, and so does bootstrap-t but for its finite resamples.",
            "## Tests that give no interval",
            "These are left out of the table above. If only the hottest units fail, there is no MLE "
            "and no proper posterior.",
            pivot(frame[frame["test"] != "half fail"], ["test", "n"], "interval", "lost"),
            "## Intervals that come with a warning",
            "The coverage includes these. A bootstrap is marked when many of its resamples have no MLE, "
            "and a posterior when its tails are too long for the integration rule to meet its tolerance.",
            pivot(frame, ["test", "n"], "interval", "marked"),
            command("accelerated_interval"),
        )
    )
    return frame


if __name__ == "__main__":
    run_from_command_line({"accelerated_interval": run})
