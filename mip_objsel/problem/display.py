"""How Jupyter finds an answer's HTML, which is drawn far from here."""

from collections.abc import Callable
from typing import Any, ClassVar


class Displayed:
    html_view: ClassVar[Callable[[Any], str]]
    """Set by the package itself, which alone may know both the answers and `report`."""

    def _repr_html_(self) -> str:
        return Displayed.html_view(self)
