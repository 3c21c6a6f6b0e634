"""How results show themselves: the only calls that go up from a lower layer to the report.

The report needs every other package, and Matplotlib, which is slow to load. So it is loaded by name, and only when an
object is asked to plot itself or to appear in a notebook.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figure_of(kind: str, *arguments: object) -> "Figure":
    """Draw a figure with `report.plotting.plot_KIND`."""
    plotting = import_module("otolith.report.plotting")
    return getattr(plotting, f"plot_{kind}")(*arguments)


def html_of(kind: str, shown: object) -> str:
    """Make a notebook's view of an object with `report.notebook.KIND_html`."""
    notebook = import_module("otolith.report.notebook")
    return getattr(notebook, f"{kind}_html")(shown)
