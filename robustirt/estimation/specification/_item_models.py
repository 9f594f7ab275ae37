"""The registry of item models: what each is called, and the class that is its mathematics."""

from dataclasses import dataclass

from ...engine import _item_types
from ...engine._items import Items
from . import _works
from ._works import Work


@dataclass(frozen=True)
class ItemModel:
    key: str  # in stored files and on the command line
    title: str
    equation: str
    items: type[Items]
    # For the report.
    in_sentence: str = ""  # the title inside a sentence, where that differs
    sources: tuple[Work, ...] = ()
    freer: tuple[str, ...] = ()  # the keys of models that contain it, to try if it misfits
    step_meaning: str = "A step’s difficulty is the ability at which its predictor is zero."

    @property
    def one_difficulty(self) -> bool:
        """Whether an item has a single parameter, as conditioning and item formulas need."""
        items = self.items
        return items.score_is_sufficient and not (items.ratings or items.free_slopes)

    @property
    def by_sum_score(self) -> bool:
        """Whether the raw score determines ability."""
        return self.items.score_is_sufficient and not self.items.free_slopes

    def is_like(self, other: "ItemModel") -> bool:
        """Whether the same parameters give the same curves in both, on the same kind of scale."""
        own, others = self.items, other.items
        adjacent = own.score_is_sufficient and others.score_is_sufficient
        return own is others or (adjacent and own.free_slopes == others.free_slopes)


ITEM_MODELS: dict[str, ItemModel] = {}


def register_item_model(model: ItemModel) -> ItemModel:
    if model.key in ITEM_MODELS:  # stored files would change their meaning
        raise ValueError(f"There is an item model {model.key!r} already. Choose another key.")
    ITEM_MODELS[model.key] = model
    return model


_ADJACENT = "log P(k)/P(k-1) = "
_CROSSING = "A step’s difficulty is the ability at which its two categories are equally likely."
_THRESHOLD = (
    "A step’s difficulty is its threshold: the ability at which half the persons choose that "
    "category or a higher one."
)
for _model in (
    ItemModel(
        "rasch",
        "Rasch",
        "logit P(correct) = D (theta - b)",
        _item_types.RaschItems,
        freer=("2pl",),
        sources=(_works.RASCH,),
    ),
    ItemModel(
        "2pl",
        "2PL",
        "logit P(correct) = D a (theta - b)",
        _item_types.TwoParameterItems,
        in_sentence="two-parameter logistic",
        freer=("3pl",),
        sources=(_works.BIRNBAUM,),
    ),
    ItemModel(
        "3pl",
        "3PL",
        "P(correct) = c + (1 - c) logistic(D a (theta - b))",
        _item_types.ThreeParameterItems,
        in_sentence="three-parameter logistic",
        sources=(_works.BIRNBAUM,),
    ),
    ItemModel(
        "pcm",
        "Partial credit",
        _ADJACENT + "D (theta - b_k)",
        _item_types.PartialCreditItems,
        in_sentence="partial credit",
        freer=("gpcm",),
        sources=(_works.MASTERS,),
        step_meaning=_CROSSING,
    ),
    ItemModel(
        "rsm",
        "Rating scale",
        _ADJACENT + "D (theta - b - tau_k)",
        _item_types.RatingScaleItems,
        in_sentence="rating scale",
        freer=("pcm", "gpcm"),
        sources=(_works.ANDRICH,),
        step_meaning=_CROSSING,
    ),
    ItemModel(
        "gpcm",
        "Generalized partial credit",
        _ADJACENT + "D a (theta - b_k)",
        _item_types.GeneralizedPartialCreditItems,
        in_sentence="generalized partial credit",
        sources=(_works.MURAKI,),
        step_meaning=_CROSSING,
    ),
    ItemModel(
        "grm",
        "Graded response",
        "logit P(k or higher) = D a (theta - b_k)",
        _item_types.GradedItems,
        in_sentence="graded response",
        sources=(_works.SAMEJIMA,),
        step_meaning=_THRESHOLD,
    ),
):
    register_item_model(_model)
