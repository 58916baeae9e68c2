"""The route stage, keyed by family: it slides the family's windows, if it has any, and routes all its changes.

Both have the same key, so a shuffle between them would move nothing, and would encode every row twice more.
"""

from typing import TypeAlias

from sparqlwatch.operators.messages import ToRoute
from sparqlwatch.operators.route import Route
from sparqlwatch.operators.stage import Context, Logic
from sparqlwatch.operators.windows.messages import ToWindow
from sparqlwatch.operators.windows.window import Window

ToFamily: TypeAlias = ToRoute | ToWindow


class Family(Logic):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._route = Route(context)
        self._window = Window(context, self._route.on_message)

    def on_message(self, message: ToFamily) -> None:
        if isinstance(message, ToWindow):
            self._window.on_message(message)
        else:
            self._route.on_message(message)

    def on_timer(self) -> None:
        self._window.on_timer()

    def on_abort(self, message: ToFamily, cause: str) -> None:
        self._route.fail(cause)
