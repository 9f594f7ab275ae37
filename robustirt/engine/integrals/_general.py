"""The integrator for any item model: a table of log probabilities, over a normal trait."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ..._arrays import MISSING, Array, chunks
from ..._threads import cached_property
from .._divergences import Divergence, Integrand
from .._layout import Layout
from .._natural import Natural, memberships, relative_sds
from .._sample import Block, Sample
from ._answers import Answers
from ._interface import BlockSums, Integral, Integrands, SharedIntegral
from ._moments import add_columns, normalise, scaled_rows, single_shares, weighted_gram
from ._quadrature import COARSE, MANY_CELLS, TAIL, Grid, needed_resolution
from ._table import Rows, Slots, Table, item_rows

_PROBE_STEP = 4


@dataclass(frozen=True, eq=False)
class NormalTrait:
    """The normal priors of z for n persons: mean ``covariates @ regression``, SD by group."""

    grid: Grid
    covariates: Array  # (n, C)
    regression: Array  # (C,)
    group_log_sds: Array  # the log SDs of the groups that the last covariates mark
    positions: Array  # of the regression and then the group log SDs, in the parameter vector

    @cached_property
    def sds(self) -> Array:
        """(n, 1) each person's prior SD, over that of the first group."""
        return relative_sds(self.covariates, self.group_log_sds)[:, None]

    @cached_property
    def residuals(self) -> Array:
        """(n, Q) each node less each person's mean, in their SD."""
        residuals = self.grid.nodes - (self.covariates @ self.regression)[:, None]
        return residuals / self.sds if self.group_log_sds.size else residuals

    @property
    def log_weights(self) -> Array:
        """The log quadrature weights under each person's prior. They broadcast to (n, Q)."""
        if not self.regression.size:
            return self.grid.log_weights
        logs = self.grid.log_weights + (self.grid.nodes**2 - self.residuals**2) / 2
        return logs - np.log(self.sds) if self.group_log_sds.size else logs

    @cached_property
    def scores(self) -> list[tuple[Array, Array]]:
        """The log prior's gradient, for the regression and then for any group log SDs.

        Each is a factor for every node, (n, Q), times some columns of the covariates.
        """
        if not self.group_log_sds.size:
            return [(self.residuals, self.covariates)]
        members = memberships(self.covariates, len(self.group_log_sds))
        return [(self.residuals, self.covariates / self.sds), (self.residuals**2 - 1, members)]

    def curvatures(self, means: list[Array]) -> list[list[Array | float]]:
        """The factors of the log prior's Hessian, from the posterior means of those of `scores`."""
        if not self.group_log_sds.size:
            return [[-1.0]]
        return [[-1.0, -2 * means[0]], [-2 * means[0], -2 * (means[1] + 1)]]


class TraitIntegral:
    """An `Integral` of any table over a normal trait. `posterior` is (n, Q).

    The gradient of a log integral is the posterior mean of the log integrand's gradient. Its
    Hessian is the posterior mean of the Hessian, plus the posterior covariance of the gradient.
    """

    def __init__(
        self,
        table: Table,
        answers: Answers,
        trait: NormalTrait,
        size: int,
        log_values: Array | None = None,  # in place of the table's own
    ) -> None:
        self.table, self.answers, self.trait, self.size = table, answers, trait, size
        logs = table.log_values(answers) if log_values is None else log_values
        logs += trait.log_weights
        self.log_value, self.posterior = normalise(logs)

    def in_single_precision(self) -> "TraitIntegral":
        if self.table.needs_double_precision:
            return self
        twin = copy(self)
        twin.posterior = single_shares(self.posterior)
        return twin

    @cached_property
    def _mean_factors(self) -> list[Array]:
        return [np.einsum("nq,nq->n", self.posterior, factor) for factor, _ in self.trait.scores]

    @property
    def _trait_gradients(self) -> Array:
        pairs = zip(self._mean_factors, self.trait.scores, strict=True)
        return np.hstack([mean[:, None] * columns for mean, (_, columns) in pairs])

    @cached_property
    def _table_gradients(self) -> Array:
        return self.table.gradients(self.answers, self.posterior)

    @cached_property
    def gradients(self) -> Array:
        if np.array_equal(self.table.positions, np.arange(self.size)):
            return self._table_gradients
        result = np.zeros((len(self.answers), self.size), self.posterior.dtype)
        add_columns(result, self.table.positions, self._table_gradients)
        if self.trait.positions.size:
            result[:, self.trait.positions] = self._trait_gradients
        return result

    def gradient_sum(self, weights: Array) -> Array:
        result = np.zeros(self.size)
        mass = self.posterior * weights[:, None]
        result[self.table.positions] = self.table.gradient_sum(self.answers, mass)
        if self.trait.positions.size:
            result[self.trait.positions] = weights @ self._trait_gradients
        return result

    def hessian_sum(self, weights: Array) -> Array:
        table, trait = self.table, self.trait
        result = np.zeros((self.size,) * 2)
        own = table.curvature_sum(self.answers, scaled_rows(self.posterior, weights))
        own -= weighted_gram(self._table_gradients, weights)
        result[np.ix_(table.positions, table.positions)] = own
        if trait.positions.size:
            of_trait, cross = self._trait_hessian(weights)
            result[np.ix_(trait.positions, trait.positions)] = of_trait
            result[np.ix_(trait.positions, table.positions)] = cross
            result[np.ix_(table.positions, trait.positions)] = cross.T
        return result

    def _trait_hessian(self, weights: Array) -> tuple[Array, Array]:
        """The Hessian's rows for the trait's parameters: with themselves, and with the table's."""
        pairs = zip(self.trait.scores, self._mean_factors, strict=True)
        centred = [(factor - mean[:, None], columns) for (factor, columns), mean in pairs]
        curvatures = self.trait.curvatures(self._mean_factors)
        own, cross = [], []
        for (factor, columns), seconds in zip(centred, curvatures, strict=True):
            mass, weighted, row = self.posterior * factor, columns.T * weights, []
            for (other, other_columns), second_derivative in zip(centred, seconds, strict=True):
                by_person = np.einsum("nq,nq->n", mass, other) + second_derivative
                row.append((weighted * by_person) @ other_columns)
            own.append(np.hstack(row))
            cross.append(weighted @ self.table.gradients(self.answers, mass))
        return np.vstack(own), np.vstack(cross)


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
        """(N,) each person's posterior mean and SD of z."""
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
    """From rows of log P, those of ``power * log P + factor * log sum(P**scale)``."""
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
        """(n, Q) log integrands of the numbered terms. Powers of the likelihood share a product."""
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
        """The nodes that matter to a block, whose persons have similar scores and posteriors.

        No posterior is narrower than the spacing, so none can hide between the nodes probed.
        """
        if not (self.automatic and numbers) or len(answers) < MANY_CELLS:
            return slice(None)
        probed = slice(None, None, _PROBE_STEP)
        prior = replace(trait, grid=self.grid.on(probed)).log_weights
        found = [logs + prior for logs in self._log_values(answers, numbers, probed)]
        highest = np.max([(logs - logs.max(axis=1)[:, None]).max(axis=0) for logs in found], axis=0)
        needed_nodes = _PROBE_STEP * np.flatnonzero(highest > -TAIL - 1)
        if not needed_nodes.size:
            return slice(None)
        return slice(max(needed_nodes[0] - _PROBE_STEP + 1, 0), needed_nodes[-1] + _PROBE_STEP)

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
