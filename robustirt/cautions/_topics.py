"""The ways in which a fit misleads. The report gives each a finding of its own."""

from collections.abc import Iterable

from .._messages import Advice, Topic, topic_of, warn
from ..exceptions import DataWarning, ExtremeScoreWarning, ItemWarning, LinkingWarning

# The gravest first.
HEADLINES = {
    Topic.ADAPTIVE: "The test looks adaptive.",
    Topic.ADAPTIVE_ALLOWED: "The test looks adaptive, which this method allows for.",
    Topic.BOOKLETS: "Groups that took different items differ in ability.",
    Topic.CONSTANT_ROWS: "Too many rows have one answer throughout.",
    Topic.EXTREME_SCORES: "Too many rows have an extreme score.",
    Topic.WEIGHTS: "The fit rests on a few persons.",
    Topic.THIN_ITEMS: "Some items have too few answers.",
}
WARNINGS: dict[Topic, type[Warning]] = {
    Topic.ADAPTIVE: DataWarning,
    Topic.BOOKLETS: LinkingWarning,
    Topic.CONSTANT_ROWS: ExtremeScoreWarning,
    Topic.EXTREME_SCORES: ExtremeScoreWarning,
    Topic.WEIGHTS: DataWarning,
    Topic.THIN_ITEMS: ItemWarning,
}


def joined(*sentences: str) -> str:
    return Advice(*[part for sentence in sentences for part in (" ", sentence)][1:])


def headed(topic: Topic, *sentences: str) -> str:
    return Advice(joined(HEADLINES[topic], *sentences), topic=topic)


def caution(topic: Topic, *sentences: str) -> str:
    """The note for the summary, given as a warning too if the topic has a class of warning."""
    message = headed(topic, *sentences)
    return warn(message, WARNINGS[topic]) if topic in WARNINGS else message


def by_topic(notes: Iterable[str]) -> dict[Topic, str]:
    """The notes that have a headline, the gravest first."""
    found = {topic_of(note): note for note in notes}
    return {topic: found[topic] for topic in HEADLINES if topic in found}
