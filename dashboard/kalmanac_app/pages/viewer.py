"""A page as a Panel component."""

from typing import Any

import panel as pn
from panel.models import Column

from kalmanac_app.pages.page import Choices, Page, Result
from kalmanac_app.widgets.page_view import PageView


class _Place(pn.Column):
    """A Bokeh figure can be in only one document, so each further one gets a view of its own.

    That happens when a layout that holds a page is served to two tabs, or shown in two cells.
    """

    def __init__(self, page: Page[Any, Any]) -> None:
        view = PageView(page)
        super().__init__(view.layout, sizing_mode="stretch_both")
        self._page, self._unused, self._shown = page, [view], dict[str, PageView]()

    def _get_model(self, doc: Any, root: Any = None, parent: Any = None, comm: Any = None) -> Any:
        view = self._unused.pop() if self._unused else PageView(self._page)
        view.document, model = (
            doc,
            Column(sizing_mode="stretch_both", min_height=view.layout.min_height),
        )
        key = (root := root or model).ref["id"]
        model.children = [view.layout._get_model(doc, root, model, comm)]
        self._shown[key], self._models[key] = view, (model, parent)
        return model

    def _cleanup(self, root: Any = None) -> None:
        if root and (view := self._shown.pop(root.ref["id"], None)):
            self._models.pop(root.ref["id"], None)
            view.close()
            view.layout._cleanup(root)


class PageViewer(Page[Choices, Result], pn.viewable.Viewer):
    """Each place in which it is shown gets widgets of its own, and they all stay in step."""

    def __panel__(self) -> pn.viewable.Viewable:
        return _Place(self)

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> Any:
        if not pn.extension._loaded:
            pn.extension(inline=True)
        return super()._repr_mimebundle_(include, exclude)
