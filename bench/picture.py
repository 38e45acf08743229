"""A run as a plot: sets per second of each backend and path, a panel for each workload."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .run import Run

_STYLES = {"fast": ("#0072b2", "o"), "grid": ("#e69f00", "s"), "dense": ("#009e73", "^")}


def draw(run: Run, path: Path) -> bool:
    """Write the plot, unless the run timed none of the engine's paths."""
    records = [record for record in run.records if record.get("path") in _STYLES]
    if not records:
        return False
    names = list(dict.fromkeys(record["workload"] for record in records))
    engines = list(dict.fromkeys((record["backend"], record["dtype"]) for record in records))
    figure = Figure((max(7, 2 + 3 * len(names)), 1.9 + 0.5 * len(engines)), layout="constrained")
    panels = figure.subplots(1, len(names), sharex=True, sharey=True, squeeze=False)[0]
    for name, ax in zip(names, panels, strict=True):
        ax.set(title=name, xscale="log", xlabel="sets per second", xmargin=0.15)
        ax.grid(axis="x", color="0.9")
        for edge in range(1, len(engines)):
            ax.axhline(edge - 0.5, color="0.9", linewidth=0.8)
        for base in run.passed(workload=name, path="baseline"):
            dashes = "--" if base["device"] == "cpu" else ":"
            ax.axvline(base["rows"] / base["seconds"], color="0.3", linestyle=dashes)
        for record in (record for record in records if record["workload"] == name):
            colour, marker = _STYLES[record["path"]]
            lane = engines.index((record["backend"], record["dtype"]))
            height = lane + 0.27 * (list(_STYLES).index(record["path"]) - 1)
            if record["outcome"] != "passed":
                where = ax.get_yaxis_transform()
                ax.text(0.03, height, record["outcome"], color=colour, transform=where, va="center")
                continue
            rate, factor = record["rows"] / record["seconds"], run.speedup(record)
            ax.plot(rate, height, marker, color=colour, markersize=5)
            if factor is not None:
                label = f"{factor:.0f}×" if factor >= 10 else f"{factor:.1f}×"
                offset = {"xytext": (5, 0), "textcoords": "offset points"}
                box = {"facecolor": "white", "linewidth": 0, "pad": 0.5}
                ax.annotate(label, (rate, height), va="center", fontsize=7, bbox=box, **offset)
    panels[0].set_yticks(range(len(engines)), [" ".join(engine) for engine in engines])
    panels[0].set_ylim(len(engines) - 0.5, -0.5)
    keys = [Line2D([], [], color=c, marker=m, ls="", label=k) for k, (c, m) in _STYLES.items()]
    for device in dict.fromkeys(base["device"] for base in run.passed(path="baseline")):
        dashes = "--" if device == "cpu" else ":"
        keys.append(Line2D([], [], color="0.3", ls=dashes, label=f"baseline on {device}"))
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    quick = ", quick run" * run.quick
    figure.suptitle(f"{run.machine['cpu']}, {run.machine['cores']} cores{quick}")
    figure.savefig(path, dpi=130)
    return True
