"""Keeps the browser's address, and the visitor's folder, in step with what is on show."""

from collections.abc import Callable, Mapping
from urllib.parse import parse_qsl, urlencode

import panel as pn

from kalmanac_app.pages import jobs

_PAUSE_SECONDS = 0.2


class AddressBar:
    """`link` is the query in the address. `on_history` is given it after Back or Forward."""

    def __init__(
        self, save: Callable[[], None], on_history: Callable[[Mapping[str, str]], None]
    ) -> None:
        self._location, self._save, self._on_history = pn.state.location, save, on_history
        self._changes, self._is_loaded = 0, False
        # Not the location's, which is empty if another process made the page that was sent
        given = {key: values[-1] for key, values in pn.state.session_args.items()}
        self.link = {key: text.decode(errors="replace") for key, text in given.items() if text}
        self._location.param.watch(self._heard, "search")
        pn.state.onload(self._loaded)

    @property
    def search(self) -> str:
        return f"?{urlencode(self.link, safe='[],')}"

    @property
    def is_local(self) -> bool:
        return self._location.hostname in ("localhost", "127.0.0.1")

    def changed(self, may_go_on: bool = False) -> None:
        """Have `save` called. A change that `may_go_on`, like a drag, is saved where it pauses."""
        self._changes = change = self._changes + 1
        jobs.after(
            _PAUSE_SECONDS * may_go_on, lambda: self._save() if change == self._changes else None
        )

    def write(self, link: dict[str, str]) -> None:
        # As it loads, the browser reports the address that it came with.
        if self._is_loaded:
            self.link = link
            self._location.search = self.search

    def _loaded(self) -> None:
        # Panel sets its own flag after this returns, by when the save may have run already.
        self._is_loaded = True
        self.changed()

    def _heard(self, _: object) -> None:
        if (link := dict(parse_qsl(self._location.search[1:]))) != self.link:
            self.link = link
            self._on_history(link)
