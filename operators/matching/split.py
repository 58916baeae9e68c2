"""What the match stage stores of its split of a stream."""

from msgspec import Struct

from sparqlwatch.model.events import State
from sparqlwatch.model.inputs import Stream
from sparqlwatch.operators.admission.messages import FromSplit, Listen, Mark, Read, SplitState, Subscribed, Unlisten
from sparqlwatch.operators.runtime.placement import family_of
from sparqlwatch.operators.runtime.readers import Position
from sparqlwatch.operators.runtime.stage import Context, Stage

SPLIT = "split"


class Split(Struct):
    stream: Stream
    expected: int
    """How many more queries must listen before reading starts."""
    number: int = 0
    position: Position | None = None
    state: State = "live"
    message: str = ""
    ended: bool = False
    events: int = 0
    triples: int = 0

    def summary(self) -> SplitState:
        partitions = None if self.position is None else tuple(self.position.offsets)
        return SplitState(self.state, self.message, partitions, self.ended)

    def pass_on(self, context: Context, item: Listen | Subscribed | Unlisten | Mark | Read | None) -> None:
        message = FromSplit(self.stream.iri, self.number, self.stream.splits, self.summary(), item)
        context.send(Stage.ADMIT, family_of(context.key), message)
