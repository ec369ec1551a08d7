"""The map: each approximation's error over sample size and censoring."""

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from experiments.trust_map.trust import LARGEST_ERROR

_FAR = 0.5
_CLASSES = {
    "trusted": "#9CCBEA",
    f"error over {LARGEST_ERROR:.0%}, or warnings": "#F7E3A1",
    f"error over {_FAR:.0%}": "#EB9A66",
    "no sound exact estimate": "#EEEEEE",
}


def chart(rows: pd.DataFrame, sizes: list[int], shares: list[float]) -> Figure:
    """Draw a panel for each method and prior, with the worse of the targets in each cell."""
    methods, priors = list(rows["method"].unique()), list(rows["prior"].unique())
    figure = Figure(figsize=(1 + 2.3 * len(priors), 1.2 + 2.1 * len(methods)), layout="constrained")
    axes = figure.subplots(len(methods), len(priors), sharex=True, sharey=True, squeeze=False)
    grid = pd.MultiIndex.from_product([sizes, shares])
    for (method, prior), some in rows.groupby(["method", "prior"]):
        worst = some.groupby(["n", "censored"]).agg({"error": "max", "trusted": "min"}).reindex(grid)
        error, trusted = (worst[key].to_numpy(float).reshape(len(sizes), -1) for key in worst)
        ax = axes[methods.index(method), priors.index(prior)]
        classes = np.select([np.isnan(error), error > _FAR, trusted == 0], [3, 2, 1], 0)
        ax.imshow(classes, cmap=ListedColormap(list(_CLASSES.values())), vmin=0, vmax=3, aspect="auto")
        for (row, column), value in np.ndenumerate(error):
            if not np.isnan(value):
                text = ">999" if value > 9.99 else "<1" if value < 0.01 else f"{100 * value:.0f}"
                ax.text(column, row, text, ha="center", va="center", fontsize=9)
        ax.set_title(f"{method}\n{prior.removesuffix('()')}", fontsize=9)
        ax.set_xticks(range(len(shares)), [f"{share:.0%}" for share in shares])
        ax.set_yticks(range(len(sizes)), list(map(str, sizes)))
        ax.set(xlabel="censored", ylabel="n")
        ax.label_outer()
    figure.suptitle("Distance from the exact posterior mean, in % of that estimate's own error", fontsize=11)
    handles = [Patch(color=colour, label=name) for name, colour in _CLASSES.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False, fontsize=9)
    return figure
