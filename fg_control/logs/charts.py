"""The look that all reports share."""

BLUE, ORANGE, GREEN, RED, INK, GREY = (
    "#0072b2", "#e08a00", "#009e73", "#c62828", "#22272e", "#6a737d",
)  # fmt: skip
STYLE = {
    "font.size": 9.5,
    "text.color": INK,
    "axes.edgecolor": "#c3c9d0",
    "axes.labelcolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "grid.color": "#e6e9ed",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "lines.linewidth": 1.1,
    "agg.path.chunksize": 10_000,
}


def literal(text: str) -> str:
    """A user's text, in which a pair of dollar signs would be typeset as a formula."""
    return text.replace("$", r"\$")


def length_text(metres: float | None) -> str:
    if metres is None:
        return "–"
    return f"{100 * metres:.1f} cm" if metres < 1.0 else f"{metres:.1f} m"
