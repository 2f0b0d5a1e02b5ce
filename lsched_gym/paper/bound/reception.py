"""The probability that a transmitted block is received, given a report of the current channel.

The scheduler sees a *report* of each user's gain, and sends at the rate of an *assumed gain*: the
report times a back-off factor. The block is received if the hidden *decodable gain* is at least the
assumed gain (docs/4-reference/cell.md, "The link"). An *option* is one factor with its probability.

Two errors separate the decodable gain from the report. The *true gain* is Rician around the report,
with the amplitude correlation `correlation`. The decodable gain is the true gain with a further
normal error in dB, whose standard deviation is `waterfall_db`. This *waterfall error* makes the
block error rate fall gradually with the SNR, like the "waterfall" curve of a practical code.

The upper bound on a scheduler's throughput uses these probabilities. If a link's reports arrive
late, the bound gives the scheduler current ("fresh") reports instead. It also allows any back-off,
so that the scheduler can still choose every rate that a late report could have led to.

The functions take reports of shape (reports, 1), relative to the user's mean, and return one row
for each report.
"""

import numpy as np

from ...numerics import Floats
from ...support.decibels import from_decibels
from ..scenario.constants import user_distributions
from ..scenario.fields import Scenario
from ..scenario.links import Link
from ..step.search.options import Reception

# The grid of tabulated reports, in dB relative to the user's mean.
_LOWEST_DB = -40.0
_HIGHEST_DB = 40.0
_STEP_DB = 0.25
# Each grid step is refined into this many interpolated rows. Rounding to the coarse grid would bias
# the result on a channel that takes only a few discrete values.
_ROWS_PER_STEP = 8

# Nodes and weights for numerical integration over a standard normal variable.
_NODES = np.linspace(-5, 5, 41)
_NODE_DENSITIES = np.exp(-(_NODES**2) / 2)
_NODE_WEIGHTS = _NODE_DENSITIES / _NODE_DENSITIES.sum()

# Above this ratio of amplitude to noise, the Rician distribution is normal to within 1e-5.
_NEARLY_NORMAL = 200

# To cover all possible back-offs, assumed gains are placed at these numbers of standard deviations
# above the median true gain. At 6, the probability of reception is below 1e-9, and is treated as 0.
_DEVIATIONS = np.concatenate([[6, 4, 3, 2.3, 1.8, 1.4, 1.1, 0.8], np.arange(0.5, -3.1, -0.125)])
# A coarser grid, for links whose only error is the waterfall.
_FEW_DEVIATIONS = np.concatenate([[6, 1, 0], np.arange(-0.5, -3.1, -0.25)])


def _true_gain_below(correlation: float, reports: Floats, thresholds: Floats) -> Floats:
    """Return P(true gain < threshold), given the report.

    The true gain divided by `variance` is non-central χ² with two degrees of freedom, whose CDF is
    `chndtr`. For a large non-centrality λ, the square root of that variable is nearly normal (CDF
    `ndtr`), with mean √(λ + 1) and variance 1.
    """
    from scipy.special import chndtr, ndtr

    variance = (1 - correlation**2) / 2  # of the real part of the error, and of the imaginary part
    noncentrality = correlation**2 * reports / variance
    noncentrality, chi_squares = np.broadcast_arrays(noncentrality, thresholds / variance)
    cdf: Floats = ndtr(np.sqrt(chi_squares) - np.sqrt(noncentrality + 1))
    needs_exact = noncentrality < _NEARLY_NORMAL**2
    cdf[needs_exact] = chndtr(chi_squares[needs_exact], 2, noncentrality[needs_exact])
    return cdf


def _true_gain_at(correlation: float, reports: Floats, deviations: Floats) -> Floats:
    """Return the true gain's quantiles at the probabilities Φ(deviations), given the report.

    This is the inverse of `_true_gain_below`, as `chndtrix` is the inverse of `chndtr`.
    """
    from scipy.special import chndtrix, ndtr

    variance = (1 - correlation**2) / 2  # of the real part of the error, and of the imaginary part
    noncentrality = correlation**2 * reports / variance
    noncentrality, deviations = np.broadcast_arrays(noncentrality, deviations)
    chi_squares = (np.sqrt(noncentrality + 1) + deviations) ** 2
    needs_exact = noncentrality < _NEARLY_NORMAL**2
    probabilities = ndtr(deviations[needs_exact])
    chi_squares[needs_exact] = chndtrix(probabilities, 2, noncentrality[needs_exact])
    return np.asarray(variance * chi_squares)


def chance_of(correlation: float, waterfall_db: float, reports: Floats, factors: Floats) -> Floats:
    """P(decodable gain ≥ report·factor), by report and factor."""
    from scipy.special import ndtr

    if correlation == 1:  # the true gain equals the report
        margins_db = -10 * np.log10(factors)  # how far the true gain is above the assumed gain
        if waterfall_db:
            return np.asarray(ndtr(margins_db / waterfall_db), float)  # Φ, the normal CDF
        return np.asarray(margins_db >= 0, float)
    assumed_gains = reports * factors
    if not waterfall_db:  # the decodable gain equals the true gain
        return 1 - _true_gain_below(correlation, reports, assumed_gains)
    return _chance_with_both_errors(correlation, waterfall_db, reports, assumed_gains)


def _chance_with_both_errors(
    correlation: float, waterfall_db: float, reports: Floats, assumed_gains: Floats
) -> Floats:
    """Return P(decodable gain ≥ assumed gain) with both the report error and the waterfall error.

    It integrates numerically over the narrower error, and uses the exact CDF of the wider one,
    which is smooth between the nodes. The CDF of the narrower error would be almost a step.
    """
    from scipy.special import ndtr

    # The true gains one standard deviation below and above the median, each (reports,).
    lower, upper = _true_gain_at(correlation, reports, deviations=np.array([-1.0, 1.0])).T
    report_spread_db = 10 * np.log10(upper / lower) / 2  # the report error's standard deviation
    is_precise = report_spread_db < waterfall_db  # the report error is the narrower one
    chances = np.empty(assumed_gains.shape)

    # Add axes, so that the arrays below broadcast to (reports, options, nodes).
    assumed_gains = assumed_gains[:, :, None]
    reports = reports[:, :, None]

    # For the precise reports, integrate over the true gain.
    true_gains = _true_gain_at(correlation, reports[is_precise], _NODES)
    margins_db = 10 * np.log10(true_gains / assumed_gains[is_precise])
    chances[is_precise] = ndtr(margins_db / waterfall_db) @ _NODE_WEIGHTS

    # Elsewhere, integrate over the waterfall error.
    needed_gains = assumed_gains[~is_precise] * from_decibels(waterfall_db * _NODES)
    loss_chances = _true_gain_below(correlation, reports[~is_precise], needed_gains)
    chances[~is_precise] = 1 - loss_chances @ _NODE_WEIGHTS
    return chances.clip(0, 1)


def _covering_factors(link: Link, correlation: float, reports: Floats) -> Floats:
    """Return decreasing back-off factors that span the distribution of the decodable gain.

    Any decreasing factors give a valid bound. These are spaced to keep the bound tight.
    """
    # All users need the same number of options, so the grid depends on all of their correlations.
    some_report_is_noisy = np.any(np.not_equal(link.report_correlation, 1))
    if some_report_is_noisy:
        deviations = _DEVIATIONS
    elif link.waterfall_db:
        deviations = _FEW_DEVIATIONS
    else:
        deviations = np.zeros(1)  # without errors, the decodable gain is the report
    waterfall_errors_db = link.waterfall_db * deviations
    if correlation == 1:
        return from_decibels(waterfall_errors_db) * np.ones_like(reports)

    true_gains = _true_gain_at(correlation, reports, deviations)
    median_column = np.abs(deviations).argmin()
    median = true_gains[:, median_column, None]
    report_errors_db = 10 * np.log10(true_gains / median)
    # The two errors are independent, so they add in quadrature.
    errors_db = np.sign(deviations) * np.hypot(report_errors_db, waterfall_errors_db)
    factor_to_median = median / reports
    factors: Floats = factor_to_median * from_decibels(errors_db)
    return factors


def _options(link: Link, correlation: float, reports: Floats) -> tuple[Floats, Floats]:
    """Return the factors and the probabilities of reception, each (reports, options).

    Normally the options are the link's back-offs. With delayed reports, a back-off from an old
    report can give any assumed gain, so the options are a grid that covers all assumed gains.
    """
    if not link.is_late:
        factors = from_decibels(np.negative(link.backoffs_db)) * np.ones_like(reports)
        return factors, chance_of(correlation, link.waterfall_db, reports, factors)
    # Option i stands for all factors from factors[i] down to factors[i + 1]. To remain an upper
    # bound, it gets the best of both ends: the rate of the first and the probability of the second.
    factors = _covering_factors(link, correlation, reports)
    lower_ends = factors[:, 1:]
    chances = chance_of(correlation, link.waterfall_db, reports, lower_ends)
    certainty = np.ones_like(reports)  # the last option's lower end is 0, which always succeeds
    return factors, np.column_stack([chances, certainty])


def _refined(table: Floats) -> Floats:
    """Return the table with `_ROWS_PER_STEP` linearly interpolated rows for each grid step."""
    n_steps = len(table) - 1
    fractional_rows = np.arange(_ROWS_PER_STEP * n_steps + 1) / _ROWS_PER_STEP
    columns = [np.interp(fractional_rows, range(len(table)), column) for column in table.T]
    return np.column_stack(columns)


class FreshReception:
    """A link's options by user and report, as they would be if no report were late.

    Users are of one *kind* if they have the same correlation and the same *block loss*, the
    probability of losing a block at any SNR. The tables have a section for each kind, and in it a
    row for each level of the report on a grid in dB.
    """

    def __init__(self, scenario: Scenario, link: Link) -> None:
        mean_gains = scenario.mean_gains().clip(min=1e-300)
        # A practical code needs `gap` times Shannon's SNR, so the link divides all reports by that.
        self._mean_reports = mean_gains / link.gap
        # A user's gain is clipped at its ceiling, so the grid need not go higher.
        highest_relative_gain = (user_distributions(scenario).ceilings / mean_gains).max()
        highest_db = min(10 * np.log10(highest_relative_gain), _HIGHEST_DB)
        grid_db = np.arange(_LOWEST_DB, max(highest_db, 0) + _STEP_DB, _STEP_DB)
        self._rows_per_kind = _ROWS_PER_STEP * (len(grid_db) - 1) + 1

        correlations = np.full(scenario.n_users, link.report_correlation)
        block_losses = np.full(scenario.n_users, link.block_loss)
        traits = np.column_stack([correlations, block_losses])
        kinds, kind_of_user = np.unique(traits, axis=0, return_inverse=True)
        self._section_starts = kind_of_user.ravel() * self._rows_per_kind  # (users,)
        self._factors, self._chances = _tables(link, kinds, from_decibels(grid_db)[:, None])
        self.n_options = self._factors.shape[1]

        # On a link with late reports, the options must offer every rate (see `_options`). A noisy
        # report can be 0 although the gain is positive, and then report × factor is 0 for all
        # options. So callers clip the reports from below, at `lowest_reports`.
        needs_floor = link.is_late & (correlations < 1)
        floors = self._mean_reports * from_decibels(_LOWEST_DB)
        self.lowest_reports = np.where(needs_floor, floors, 0)

    def at(self, reports: Floats) -> Reception:
        """Return the two tables, with the row that applies to each of the `reports`.

        Here the reports are absolute gains, of shape (slots, users).
        """
        reports_db = 10 * np.log10((reports / self._mean_reports).clip(min=1e-30))
        nearest_rows = np.rint((reports_db - _LOWEST_DB) * _ROWS_PER_STEP / _STEP_DB)
        rows_in_section = nearest_rows.clip(0, self._rows_per_kind - 1).astype(np.int64)
        return Reception(self._section_starts + rows_in_section, self._factors, self._chances)


def _tables(link: Link, kinds: Floats, reports: Floats) -> tuple[Floats, Floats]:
    """Return the stacked factor and probability tables, with a section for each row of `kinds`.

    A row of `kinds` is (correlation, block loss), the latter a loss probability at any SNR.
    """
    correlations = set(kinds[:, 0].tolist())
    options = {correlation: _options(link, correlation, reports) for correlation in correlations}
    factor_sections = []
    chance_sections = []
    for correlation, block_loss in kinds:
        factors, chances = options[correlation]
        factor_sections.append(_refined(factors))
        chance_sections.append(_refined(chances) * (1 - block_loss))
    return np.vstack(factor_sections), np.vstack(chance_sections)
