"""The registry of item models: what each is called, and the class that is its mathematics."""

from dataclasses import dataclass

from ..core.items import _adjacent
from ..core.items._base import Items
from ..core.items._graded import GradedItems
from ..core.items._three_parameter import ThreeParameterItems


@dataclass(frozen=True)
class ItemModel:
    key: str  # in stored files and on the command line
    title: str
    equation: str
    items: type[Items]

    @property
    def one_difficulty(self) -> bool:
        """Whether an item has a single parameter, as conditioning and item formulas need."""
        items = self.items
        return items.score_is_sufficient and not (items.ratings or items.free_slopes)

    @property
    def by_sum_score(self) -> bool:
        """Whether the raw score determines ability."""
        return self.items.score_is_sufficient and not self.items.free_slopes


ITEM_MODELS: dict[str, ItemModel] = {}


def register_item_model(model: ItemModel) -> ItemModel:
    ITEM_MODELS[model.key] = model
    return model


_ADJACENT = "log P(k)/P(k-1) = "
for _model in (
    ItemModel("rasch", "Rasch", "logit P(correct) = D (theta - b)", _adjacent.RaschItems),
    ItemModel("2pl", "2PL", "logit P(correct) = D a (theta - b)", _adjacent.TwoParameterItems),
    ItemModel(
        "3pl", "3PL", "P(correct) = c + (1 - c) logistic(D a (theta - b))", ThreeParameterItems
    ),
    ItemModel("pcm", "Partial credit", _ADJACENT + "D (theta - b_k)", _adjacent.PartialCreditItems),
    ItemModel(
        "rsm", "Rating scale", _ADJACENT + "D (theta - b - tau_k)", _adjacent.RatingScaleItems
    ),
    ItemModel(
        "gpcm",
        "Generalized partial credit",
        _ADJACENT + "D a (theta - b_k)",
        _adjacent.GeneralizedPartialCreditItems,
    ),
    ItemModel("grm", "Graded response", "logit P(k or higher) = D a (theta - b_k)", GradedItems),
):
    register_item_model(_model)
