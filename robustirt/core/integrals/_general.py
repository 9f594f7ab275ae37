"""The integrator for any item model: it works from a table of log probabilities."""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from .._divergences import Divergence, Integrand
from .._layout import Layout
from .._natural import Natural
from .._sample import Block, Sample
from .._types import MISSING, Array, chunks
from ..population._trait import NormalTrait, TraitIntegral
from ._answers import Answers
from ._interface import BlockSums, Integral, Integrands, SharedIntegral
from ._moments import normalise
from ._quadrature import COARSE, MANY_CELLS, TAIL, Grid, needed_resolution
from ._table import Rows, Slots, Table, item_rows

_PROBE_STEP = 4


@dataclass(frozen=True, eq=False)
class GeneralIntegrator:
    """Quadrature on a grid that is fixed, or follows the parameters. Each person is a cell."""

    grid: Grid
    automatic: bool

    def at(self, divergence: Divergence, natural: Natural) -> Integrands:
        return _TableIntegrands(divergence, natural, self.grid, self.automatic)

    def adapted(self, natural: Natural, sample: Sample, power: float) -> "GeneralIntegrator":
        if not self.automatic:
            return self
        needed = needed_resolution(natural, sample, power)
        return self if needed.met_by(self.grid) else replace(self, grid=needed.grid())

    def posterior_moments(self, natural: Natural, sample: Sample) -> tuple[Array, Array]:
        """Each person's posterior mean and SD of z."""
        nodes = self.grid.nodes
        logs = natural.items.log_probabilities(nodes)
        mean, sd = np.empty((2, len(sample.codes)))
        for rows in chunks(len(mean), len(nodes)):
            answers = Answers(sample.layout, sample.codes[rows])
            trait = trait_of(natural, self.grid, sample.covariates[rows])
            posterior = normalise(answers.sums(logs) + trait.log_weights)[1]
            mean[rows] = posterior @ nodes
            sd[rows] = np.sqrt((posterior * (nodes - mean[rows, None]) ** 2).sum(axis=1))
        return mean, sd


def trait_of(natural: Natural, grid: Grid, covariates: Array) -> NormalTrait:
    positions = np.arange(natural.first_regression, natural.size)
    return NormalTrait(grid, covariates, natural.regression, natural.group_log_sds, positions)


def complete_data_information(natural: Natural, answered: Array) -> Array:
    """Roughly the information per person if abilities were known. It is positive definite.

    `answered` is the share of the persons who answered each item.
    """
    layout, slots = natural.layout, Slots.of(natural)
    rows = item_rows(natural, COARSE.nodes)
    mass = np.exp(rows.value + COARSE.log_weights) * answered[layout.row_item, None]
    by_row = (rows.derivative * mass[:, None]) @ rows.derivative.transpose(0, 2, 1)
    places = np.hstack([slots.own, np.tile(slots.shared, (layout.n_items, 1))])
    information = np.zeros((natural.size + 1,) * 2)  # padding goes to the spare row and column
    np.add.at(information, (places[:, :, None], places[:, None]), layout.over_categories(by_row))
    regression = np.arange(natural.first_regression, natural.size)
    information[regression, regression] = 1.0  # too much for a group, which only shortens a step
    return information[:-1, :-1]


def _integrand_rows(integrand: Integrand, layout: Layout, rows: Rows) -> Rows:
    value, derivative = integrand.power * rows.value, integrand.power * rows.derivative
    if integrand.factor:
        powered = np.exp(integrand.scale * rows.value)
        total = layout.over_categories(powered)
        rate = layout.over_categories(powered[:, None] * rows.derivative) / total[:, None]
        value += integrand.factor * np.log(total)[layout.row_item]
        derivative += integrand.factor * integrand.scale * rate[layout.row_item]
    return Rows(value, derivative)


class _TableIntegrands(Integrands):
    def __init__(
        self, divergence: Divergence, natural: Natural, grid: Grid, automatic: bool
    ) -> None:
        self.divergence, self.natural, self.grid = divergence, natural, grid
        self.automatic = automatic
        slots, rows, layout = Slots.of(natural), item_rows(natural, grid.nodes), natural.layout
        self._log_probabilities = rows.value
        self.tables = [
            Table(
                layout,
                slots,
                natural.vector,
                partial(self._rows_at, term.integrand),
                _integrand_rows(term.integrand, layout, rows),
                natural.least_gap,
            )
            for term in divergence.terms
        ]

    def _rows_at(self, integrand: Integrand, vector: Array) -> Rows:
        rows = item_rows(replace(self.natural, vector=vector), self.grid.nodes)
        return _integrand_rows(integrand, self.natural.layout, rows)

    def _persons(self, block: Block) -> tuple[Answers, NormalTrait]:
        cells = block.compact
        codes = cells.scores
        if not cells.masks.all():
            codes = np.where(cells.masks[cells.booklet], codes, MISSING)
        trait = trait_of(self.natural, self.grid, cells.covariates)
        return Answers(self.natural.layout, codes, block.chosen), trait

    def _log_values(self, answers: Answers, numbers: list[int], nodes: slice) -> list[Array]:
        """Of these terms. Those that are powers of the likelihood share one product."""
        plain = cache(lambda: answers.sums(self._log_probabilities[:, nodes]))
        found = []
        for number in numbers:
            integrand = self.divergence.terms[number].integrand
            if integrand.factor:
                found.append(answers.sums(self.tables[number].rows.value[:, nodes]))
            else:
                found.append(integrand.power * plain())
        return found

    def _window(self, answers: Answers, trait: NormalTrait, numbers: list[int]) -> slice:
        """A block's persons have similar scores, so their posteriors lie on a part of the grid.

        No posterior is narrower than the spacing, so none can hide between the nodes probed.
        """
        if not (self.automatic and numbers) or len(answers) < MANY_CELLS:
            return slice(None)
        probed = slice(None, None, _PROBE_STEP)
        prior = replace(trait, grid=self.grid.on(probed)).log_weights
        found = [logs + prior for logs in self._log_values(answers, numbers, probed)]
        highest = np.max([(logs - logs.max(axis=1)[:, None]).max(axis=0) for logs in found], axis=0)
        alive = _PROBE_STEP * np.flatnonzero(highest > -TAIL - 1)
        if not alive.size:
            return slice(None)
        return slice(max(alive[0] - _PROBE_STEP + 1, 0), alive[-1] + _PROBE_STEP)

    def integrals(self, block: Block, terms: slice) -> list[Integral]:
        (answers, trait), cells, size = self._persons(block), block.compact, self.natural.size
        wanted = range(len(self.tables))[terms]
        own = list(wanted)
        if not cells.covariates.size:  # then those that ignore the answers go by booklet
            own = [k for k in wanted if self.divergence.terms[k].integrand.power]
        nodes = self._window(answers, trait, own)
        within = replace(trait, grid=self.grid.on(nodes))
        found: dict[int, Integral] = {
            k: TraitIntegral(self.tables[k].on(nodes), answers, within, size, logs)
            for k, logs in zip(own, self._log_values(answers, own, nodes), strict=True)
        }
        for k in set(wanted) - set(own):
            booklets = Answers(self.natural.layout, np.where(cells.masks, 0, MISSING))
            by_booklet = TraitIntegral(self.tables[k], booklets, trait, size)
            found[k] = SharedIntegral(by_booklet, cells.booklet)
        return [found[k] for k in wanted]

    def sums(self, block: Block) -> BlockSums:
        return BlockSums(block, self.divergence, self.natural, self.integrals(block, slice(None)))

    def gain(
        self,
        frozen: "_TableIntegrands",
        block: Block,
        base: Array,
        frozen_log_value: Array,
        share: float,
    ) -> tuple[float, Array]:
        answers, trait = self._persons(block)
        frozen_trait = trait_of(frozen.natural, frozen.grid, block.compact.covariates)
        logs = share * self.tables[0].log_values(answers)
        # The integral adds the whole of this point's prior.
        logs += (1 - share) * (frozen.tables[0].log_values(answers) - trait.log_weights)
        logs += (1 - share) * frozen_trait.log_weights
        blended = TraitIntegral(self.tables[0], answers, trait, self.natural.size, logs)
        gains = np.expm1(blended.log_value - frozen_log_value)
        return float(base @ gains), blended.gradient_sum(base * (1 + gains))
