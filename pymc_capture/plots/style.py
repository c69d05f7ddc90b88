"""What all plots share."""

from matplotlib.axes import Axes

# Okabe and Ito's colours, which readers with any kind of colour blindness can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, ORANGE, GREY = COLORS[0], COLORS[1], "#767676"
MARKERS = "osD^vPX"


def axes(ax: Axes | None, height: float = 3.8) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6.4, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: object) -> str:
    """Users' text as it stands: Matplotlib would read $...$ as mathematics."""
    return str(text).replace("$", r"\$")


def finish(ax: Axes, x: object, y: object) -> Axes:
    ax.set(xlabel=literal(x), ylabel=literal(y))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax
