"""The picture of a whole run."""

from matplotlib.figure import Figure


def bars(axes, title, names, values, marks, labels, log=False):
    """Horizontal bars, with a tick at each target."""
    places = range(len(names))
    axes.barh(places, values, color="#3b75af", log=log)
    axes.scatter(marks, places, marker="|", s=250, color="#c0392b", zorder=3)
    for place, value, mark, label in zip(places, values, marks, labels, strict=True):
        axes.annotate(label, (max(value, mark), place), (5, -3), textcoords="offset points", size=8)
    axes.set_yticks(places, [name.replace("`", "") for name in names], size=8)
    axes.invert_yaxis()
    axes.margins(x=0.5)
    axes.set_title(title, size=10, loc="left")
    axes.spines[["top", "right"]].set_visible(False)


def draw(path, speeds, peaks, shares):
    figure = Figure(figsize=(8.5, 9), layout="constrained")
    top, middle, bottom = figure.subplots(3, height_ratios=[len(speeds), len(peaks), len(shares)])
    bars(
        top,
        "Speed over the peer, with accuracy (red: target)",
        [f"{row.id} {row.work}" for row in speeds],
        [row.ratio for row in speeds],
        [row.target for row in speeds],
        [f"{row.ratio:.3g}×, at {row.accuracy:.3g}" for row in speeds],
        log=True,
    )
    top.set_xlim(left=0.2)
    names, figures, limits = zip(*peaks, strict=True)
    used = [100 * figure / limit for figure, limit in zip(figures, limits, strict=True)]
    title = "Peak memory, % of the limit"
    bars(middle, title, names, used, [100] * len(used), [f"{value:.0f}%" for value in used])
    names, _, reached, bounds = zip(*shares, strict=True)
    labels = [f"{share:.0%} of {bound}" for share, bound in zip(reached, bounds, strict=True)]
    title = "Kernels, % of the hardware's limit"
    bars(bottom, title, names, [100 * share for share in reached], [60] * len(names), labels)
    figure.savefig(path, dpi=90)
