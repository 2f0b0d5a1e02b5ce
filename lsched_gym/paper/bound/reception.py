"""The chance that a block is received, given a fresh report, from a link's formulas."""

import numpy as np

from ...numerics import Floats
from ...support.units import from_decibels
from ..scenario.constants import user_laws
from ..scenario.fields import Scenario
from ..scenario.links import Link
from ..step.search.options import Reception

# Reports are tabulated in dB from the user's mean.
_LOWEST_DB, _HIGHEST_DB, _STEP_DB = -40.0, 40.0, 0.25
_FINE = 8  # rows to a step. A channel with few values would feel a coarser rounding of its reports.
_NODES = np.linspace(-5, 5, 41)  # of a standard normal variable
_NEARLY_NORMAL = 200  # an amplitude of so many times its noise is normal to within 1e-5
_NODE_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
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
    levels, is_rician = (np.sqrt(signal + 1) + deviations) ** 2, signal < _NEARLY_NORMAL**2
    levels[is_rician] = chndtrix(ndtr(deviations[is_rician]), 2, signal[is_rician])
    return np.asarray(noise * levels)


def chance_of(correlation: float, waterfall_db: float, reports: Floats, factors: Floats) -> Floats:
    """P(decodable gain ≥ report·factor). The reports are a column of shares of the mean gain."""
    from scipy.special import ndtr

    if correlation == 1:
        margins_db = -10 * np.log10(factors)
        return np.asarray(
            ndtr(margins_db / waterfall_db) if waterfall_db else margins_db >= 0, float
        )
    assumed = reports * factors
    if not waterfall_db:
        return 1 - _true_gain_below(correlation, reports, assumed)
    # Two errors add up: the report's and the waterfall's. The nodes go over the narrower one, since
    # the wider one's distribution is smooth between them. The other way round it would be a step.
    lower, upper = _true_gain_at(correlation, reports, np.array([-1.0, 1.0])).T
    is_sharp, chances = 5 * np.log10(upper / lower) < waterfall_db, np.empty(assumed.shape)
    truths = _true_gain_at(correlation, reports[is_sharp], _NODES)[:, None]
    margins_db = 10 * np.log10(truths / assumed[is_sharp, :, None])
    chances[is_sharp] = ndtr(margins_db / waterfall_db) @ _NODE_WEIGHTS
    levels = assumed[~is_sharp, :, None] * from_decibels(waterfall_db * _NODES)
    below = _true_gain_below(correlation, reports[~is_sharp, None], levels)
    chances[~is_sharp] = 1 - below @ _NODE_WEIGHTS
    return chances.clip(0, 1)


def _covering_factors(link: Link, correlation: float, reports: Floats) -> Floats:
    """Falling factors that span the true gain's spread. Any would do; these waste little."""
    deviations = _DEVIATIONS
    if np.all(np.equal(link.report_correlation, 1)):
        deviations = _FEW_DEVIATIONS if link.waterfall_db else np.zeros(1)
    if correlation == 1:
        return from_decibels(link.waterfall_db * deviations) * np.ones_like(reports)
    levels = _true_gain_at(correlation, reports, deviations)
    median = levels[:, np.abs(deviations).argmin(), None]
    spread_db = np.hypot(10 * np.log10(levels / median), link.waterfall_db * deviations)
    factors: Floats = median / reports * from_decibels(np.sign(deviations) * spread_db)
    return factors


def _options(link: Link, correlation: float, reports: Floats) -> tuple[Floats, Floats]:
    """The factors and chances for each report. A late link gets options that cover any back-off."""
    if not link.is_late:
        factors = from_decibels(np.negative(link.backoffs_db)) * np.ones_like(reports)
        return factors, chance_of(correlation, link.waterfall_db, reports, factors)
    # An option stands for the assumed gains down to the next one's, so it has that one's chance.
    factors = _covering_factors(link, correlation, reports)
    chances = chance_of(correlation, link.waterfall_db, reports, factors[:, 1:])
    return factors, np.column_stack([chances, np.ones_like(reports)])


def _refined(table: Floats) -> Floats:
    """With rows interpolated between its own."""
    places = np.arange(_FINE * (len(table) - 1) + 1) / _FINE
    return np.column_stack([np.interp(places, range(len(table)), column) for column in table.T])


class FreshReception:
    """A link's options by user and report, as they would be if no report were late."""

    def __init__(self, scenario: Scenario, link: Link) -> None:
        means = scenario.mean_gains().clip(min=1e-300)
        highest_db = min(10 * np.log10((user_laws(scenario).ceilings / means).max()), _HIGHEST_DB)
        levels_db = np.arange(_LOWEST_DB, max(highest_db, 0) + _STEP_DB, _STEP_DB)
        self._mean_reports, self._n_levels = means / link.gap, _FINE * (len(levels_db) - 1) + 1
        traits = [np.full(len(means), each) for each in (link.report_correlation, link.block_loss)]
        kinds, self._kinds = np.unique(np.transpose(traits), axis=0, return_inverse=True)
        reports = from_decibels(levels_db)[:, None]
        tables = {each: _options(link, each, reports) for each in set(kinds[:, 0].tolist())}
        self._factors = np.vstack([_refined(tables[each][0]) for each in kinds[:, 0]])
        self._chances = np.vstack([_refined(tables[each][1]) * (1 - loss) for each, loss in kinds])
        self.n_options = self._factors.shape[1]
        # Noise lifts the true gain above any multiple of a report of 0, so such reports are raised.
        is_noisy = link.is_late & (traits[0] < 1)
        self.lowest_reports = is_noisy * self._mean_reports * from_decibels(_LOWEST_DB)

    def at(self, reports: Floats) -> Reception:
        levels_db = 10 * np.log10((reports / self._mean_reports).clip(min=1e-30))
        levels = np.rint((levels_db - _LOWEST_DB) * _FINE / _STEP_DB).clip(0, self._n_levels - 1)
        rows = self._kinds.ravel() * self._n_levels + levels.astype(np.int64)
        return Reception(rows, self._factors, self._chances)
