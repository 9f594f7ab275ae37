"""The ways in which a fit misleads. A note opens with its topic, so stored notes keep theirs."""

from collections.abc import Iterable
from enum import Enum

from .._messages import Advice, warn
from ..exceptions import DataWarning, ExtremeScoreWarning, ItemWarning, LinkingWarning


class Topic(Enum):
    ADAPTIVE = ("The test looks adaptive.", DataWarning)
    ADAPTIVE_ALLOWED = ("The test looks adaptive, which this method allows for.", None)
    BOOKLETS = ("Groups that took different items differ in ability.", LinkingWarning)
    CONSTANT_ROWS = ("Too many rows have one answer throughout.", ExtremeScoreWarning)
    EXTREME_SCORES = ("Too many rows have an extreme score.", ExtremeScoreWarning)
    WEIGHTS = ("The fit rests on a few persons.", DataWarning)
    THIN_ITEMS = ("Some items have too few answers.", ItemWarning)

    def __init__(self, headline: str, category: type[Warning] | None) -> None:
        self.headline, self.category = headline, category

    def note(self, *sentences: str) -> str:
        """The note for the summary, given as a warning too if the topic has a class."""
        message = joined(self.headline, *sentences)
        return message if self.category is None else warn(message, self.category)


def joined(*sentences: str) -> str:
    return Advice(*[part for sentence in sentences for part in (" ", sentence)][1:])


def by_topic(notes: Iterable[str]) -> dict[Topic, str]:
    """The notes that have a topic, the gravest first."""
    notes = list(notes)
    return {topic: note for topic in Topic for note in notes if note.startswith(topic.headline)}
