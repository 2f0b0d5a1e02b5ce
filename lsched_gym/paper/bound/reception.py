"""The chance that a block is received, given a fresh report, from a link's formulas.

A block is sent at the rate of an assumed gain, which is the report times a factor. It is received
if the decodable gain is at least that (docs/link.md, "The model"). An option is one such factor,
with its chance. The functions take reports as a column of shares of the mean gain, and their
tables have a row for each report.
"""

import numpy as np

from ...numerics import Floats
from ...support.decibels import from_decibels
from ..scenario.constants import user_laws
from ..scenario.fields import Scenario
from ..scenario.links import Link
from ..step.search.options import Reception

# Reports are tabulated in dB from the user's mean.
_LOWEST_DB = -40.0
_HIGHEST_DB = 40.0
_STEP_DB = 0.25
# Rows are interpolated within a step, as a channel with few values would feel a coarser rounding.
_ROWS_PER_STEP = 8

# The quadrature of a standard normal variable.
_NODES = np.linspace(-5, 5, 41)
_NODE_DENSITIES = np.exp(-(_NODES**2) / 2)
_NODE_WEIGHTS = _NODE_DENSITIES / _NODE_DENSITIES.sum()

_NEARLY_NORMAL = 200  # an amplitude of so many times its noise is normal to within 1e-5

# To cover any back-off, assumed gains are placed so many deviations of the true gain above its
# median. The first has a chance below 1e-9, which is taken for 0.
_DEVIATIONS = np.concatenate([[6, 4, 3, 2.3, 1.8, 1.4, 1.1, 0.8], np.arange(0.5, -3.1, -0.125)])
_FEW_DEVIATIONS = np.concatenate([[6, 1, 0], np.arange(-0.5, -3.1, -0.25)])  # for a narrow spread


def _true_gain_below(correlation: float, reports: Floats, levels: Floats) -> Floats:
    """P(true gain < level). It is a non-central χ² with two degrees of freedom."""
    from scipy.special import chndtr, ndtr

    noise = (1 - correlation**2) / 2
    signal, levels = np.broadcast_arrays(correlation**2 * reports / noise, levels / noise)
    chances: Floats = ndtr(np.sqrt(levels) - np.sqrt(signal + 1))
    is_rician = signal < _NEARLY_NORMAL**2
    chances[is_rician] = chndtr(levels[is_rician], 2, signal[is_rician])
    return chances


def _true_gain_at(correlation: float, reports: Floats, deviations: Floats) -> Floats:
    """The true gain's quantiles at these standard normal deviations."""
    from scipy.special import chndtrix, ndtr

    noise = (1 - correlation**2) / 2
    signal, deviations = np.broadcast_arrays(correlation**2 * reports / noise, deviations)
    levels = (np.sqrt(signal + 1) + deviations) ** 2
    is_rician = signal < _NEARLY_NORMAL**2
    levels[is_rician] = chndtrix(ndtr(deviations[is_rician]), 2, signal[is_rician])
    return np.asarray(noise * levels)


def chance_of(correlation: float, waterfall_db: float, reports: Floats, factors: Floats) -> Floats:
    """P(decodable gain ≥ report·factor), by report and factor."""
    from scipy.special import ndtr

    if correlation == 1:
        margins_db = -10 * np.log10(factors)
        if waterfall_db:
            return np.asarray(ndtr(margins_db / waterfall_db), float)
        return np.asarray(margins_db >= 0, float)
    assumed_gains = reports * factors
    if not waterfall_db:
        return 1 - _true_gain_below(correlation, reports, assumed_gains)
    return _chance_with_both_errors(correlation, waterfall_db, reports, assumed_gains)


def _chance_with_both_errors(
    correlation: float, waterfall_db: float, reports: Floats, assumed_gains: Floats
) -> Floats:
    """P(decodable gain ≥ assumed gain), where the report's error and the waterfall's add up.

    The nodes go over the narrower error, since the wider one's distribution is smooth between
    them. The other way round it would be a step.
    """
    from scipy.special import ndtr

    lower, upper = _true_gain_at(correlation, reports, np.array([-1.0, 1.0])).T
    report_spread_db = 5 * np.log10(upper / lower)
    is_sharp = report_spread_db < waterfall_db
    chances = np.empty(assumed_gains.shape)

    # Where the report is sharp, the nodes are true gains.
    true_gains = _true_gain_at(correlation, reports[is_sharp], _NODES)[:, None]
    margins_db = 10 * np.log10(true_gains / assumed_gains[is_sharp, :, None])
    chances[is_sharp] = ndtr(margins_db / waterfall_db) @ _NODE_WEIGHTS

    # Elsewhere they are the waterfall's errors.
    needed_gains = assumed_gains[~is_sharp, :, None] * from_decibels(waterfall_db * _NODES)
    loss_chances = _true_gain_below(correlation, reports[~is_sharp, None], needed_gains)
    chances[~is_sharp] = 1 - loss_chances @ _NODE_WEIGHTS
    return chances.clip(0, 1)


def _covering_factors(link: Link, correlation: float, reports: Floats) -> Floats:
    """Falling factors that span the true gain's spread. Any would do; these waste little."""
    deviations = _DEVIATIONS
    if np.all(np.equal(link.report_correlation, 1)):
        deviations = _FEW_DEVIATIONS if link.waterfall_db else np.zeros(1)
    waterfall_errors_db = link.waterfall_db * deviations
    if correlation == 1:
        return from_decibels(waterfall_errors_db) * np.ones_like(reports)

    true_gains = _true_gain_at(correlation, reports, deviations)
    median = true_gains[:, np.abs(deviations).argmin(), None]
    report_errors_db = 10 * np.log10(true_gains / median)
    errors_db = np.sign(deviations) * np.hypot(report_errors_db, waterfall_errors_db)
    factors: Floats = median / reports * from_decibels(errors_db)
    return factors


def _options(link: Link, correlation: float, reports: Floats) -> tuple[Floats, Floats]:
    """The factors and the chances, by report and option.

    They are the link's own back-offs. A link with late reports gets options that cover any.
    """
    if not link.is_late:
        factors = from_decibels(np.negative(link.backoffs_db)) * np.ones_like(reports)
        return factors, chance_of(correlation, link.waterfall_db, reports, factors)
    # An option stands for the assumed gains down to the next one's, so it has that one's chance.
    factors = _covering_factors(link, correlation, reports)
    chances = chance_of(correlation, link.waterfall_db, reports, factors[:, 1:])
    return factors, np.column_stack([chances, np.ones_like(reports)])


def _refined(table: Floats) -> Floats:
    """The table with more rows, which are interpolated linearly between its own."""
    n_steps = len(table) - 1
    places = np.arange(_ROWS_PER_STEP * n_steps + 1) / _ROWS_PER_STEP
    columns = [np.interp(places, range(len(table)), column) for column in table.T]
    return np.column_stack(columns)


class FreshReception:
    """A link's options by user and report, as they would be if no report were late.

    Users with the same correlation and block loss are of one kind. The tables have a block of
    rows for each kind, and in it a row for each level of the report.
    """

    def __init__(self, scenario: Scenario, link: Link) -> None:
        mean_gains = scenario.mean_gains().clip(min=1e-300)
        self._mean_reports = mean_gains / link.gap
        largest_share = (user_laws(scenario).ceilings / mean_gains).max()
        highest_db = min(10 * np.log10(largest_share), _HIGHEST_DB)
        levels_db = np.arange(_LOWEST_DB, max(highest_db, 0) + _STEP_DB, _STEP_DB)
        self._n_levels = _ROWS_PER_STEP * (len(levels_db) - 1) + 1

        correlations = np.full(scenario.n_users, link.report_correlation)
        block_losses = np.full(scenario.n_users, link.block_loss)
        traits = np.column_stack([correlations, block_losses])
        kinds, kind_of_user = np.unique(traits, axis=0, return_inverse=True)
        self._first_rows = kind_of_user.ravel() * self._n_levels
        self._factors, self._chances = _tables(link, kinds, from_decibels(levels_db)[:, None])
        self.n_options = self._factors.shape[1]

        # Noise lifts the true gain above any multiple of a report of 0, so such reports are raised.
        is_noisy = link.is_late & (correlations < 1)
        self.lowest_reports = np.where(is_noisy, self._mean_reports * from_decibels(_LOWEST_DB), 0)

    def at(self, reports: Floats) -> Reception:
        """The options for these reports, which are gains by slot and user."""
        levels_db = 10 * np.log10((reports / self._mean_reports).clip(min=1e-30))
        nearest_levels = np.rint((levels_db - _LOWEST_DB) * _ROWS_PER_STEP / _STEP_DB)
        levels = nearest_levels.clip(0, self._n_levels - 1).astype(np.int64)
        return Reception(self._first_rows + levels, self._factors, self._chances)


def _tables(link: Link, kinds: Floats, reports: Floats) -> tuple[Floats, Floats]:
    """The factors and the chances, with a block of rows for each (correlation, block loss)."""
    correlations = set(kinds[:, 0].tolist())
    options = {correlation: _options(link, correlation, reports) for correlation in correlations}
    factor_blocks = []
    chance_blocks = []
    for correlation, block_loss in kinds:
        factors, chances = options[correlation]
        factor_blocks.append(_refined(factors))
        chance_blocks.append(_refined(chances) * (1 - block_loss))
    return np.vstack(factor_blocks), np.vstack(chance_blocks)
