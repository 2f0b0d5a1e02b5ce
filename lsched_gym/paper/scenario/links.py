"""The built-in links, which model imperfect channel knowledge and transmission errors.

A link turns each gain that the channel model draws into two values:

- The *report* (channel state information, CSI) is what the scheduler sees. It may be outdated.
- The *decodable gain* is hidden, and decides whether a *block* (all data sent to one user in a
  slot) is received. It starts as the *true gain*, which is the drawn gain with an estimation error
  mixed in. Random decoding errors and losses are then applied to it.

The scheduler protects a block with a *back-off*: it sends as if the gain were that many dB below
the report. An MCS (modulation and coding scheme) table lists the allowed rates. NR is the 5G radio
standard.
"""

import math
from typing import Annotated, Any

import numpy as np
from numpy.random import Generator
from pydantic import Field, field_validator

from ...channels.nr import MAX_ENTRIES, MCS_TABLES, Mcs, mcs_rates
from ...channels.reports import ReportDelay, ReportPeriod, SnrGap, late_reports
from ...errors import InputValueError
from ...numerics import Floats
from ...numerics.draws import write_true_gains
from ...support.decibels import from_decibels
from ...support.parts import Family, Part
from ...support.validation import Each, Number, Plain

# In the field types, `Each[T]` is one T for all users or a tuple with one per user, and `Plain`
# also accepts NumPy values and lists.
_Share = Annotated[Number, Field(ge=0, le=1)]
_SHARE_DESCRIPTION = "a number from 0 to 1, or one for each user"
_Backoff = Annotated[Number, Field(ge=-40, le=60)]
_TableLength = Field(min_length=1, max_length=MAX_ENTRIES)


class Ideal(Part):
    """The scheduler knows every gain, and nothing is lost."""

    def sample(self, rng: Generator, gains: Floats, state: Any) -> tuple[Floats, Floats, Any]:
        """Return (reports, decodable gains, state). Both arrays are the gains themselves."""
        return gains, gains, None


class Link(Part):
    """A link with outdated reports, block errors and a table of rates.

    The scheduler sees a CSI report in place of each gain, and picks a back-off for each user. A
    block is received if the hidden decodable gain is at most that many dB below the report.

    Args:
        report_delay: The age of a new report, in slots.
        report_period: The number of slots between new reports.
        report_correlation: The correlation ρ between the drawn and the true channel amplitudes, for
            all users or for each. At 1 there is no estimation error. With the drawn gain γ, its
            mean γ̄ and complex normal noise e of variance 1, the true gain is
            `|ρ·√γ + √((1 − ρ²)·γ̄)·e|²`.
        snr_gap_db: The extra SNR that a practical code needs, compared with Shannon's formula. Both
            the report and the decodable gain are reduced by it.
        waterfall_db: The standard deviation of a normal error on the true gain, in dB. It makes
            the error rate fall gradually with the SNR, as that of a practical code does.
        block_loss: The chance that a block is lost whatever the SNR, for all users or for each.
        mcs: The rates that can be used: `"nr-64qam"`, `"nr-256qam"`, or a list in bit/s/Hz.
            None allows any.
        backoffs_db: The margins that an agent may choose from, in increasing order.

    Raises:
        ValueError: If an argument is out of range.
    """

    report_delay: ReportDelay = 0
    report_period: ReportPeriod = 1
    report_correlation: Annotated[Each[_Share], Field(description=_SHARE_DESCRIPTION)] = 1.0
    snr_gap_db: SnrGap = 0.0
    waterfall_db: Annotated[Number, Field(ge=0, le=10, description="a number from 0 to 10")] = 0.0
    block_loss: Annotated[Each[_Share], Field(description=_SHARE_DESCRIPTION)] = 0.0
    mcs: Mcs = None
    backoffs_db: Annotated[
        tuple[_Backoff, ...],
        _TableLength,
        Plain,
        Field(description=f"from 1 to {MAX_ENTRIES} rising numbers from -40 to 60"),
    ] = tuple(map(float, range(12)))

    @field_validator("backoffs_db", mode="before")
    @classmethod
    def _one_as_a_list(cls, backoffs: Any) -> Any:
        """Accept a single number as a list of one back-off."""
        return (backoffs,) if isinstance(backoffs, int | float) else backoffs

    @field_validator("backoffs_db")
    @classmethod
    def _check_rising(cls, backoffs: tuple[float, ...]) -> tuple[float, ...]:
        if (np.diff(backoffs) <= 0).any():
            raise InputValueError(f"backoffs_db must be rising; got {backoffs}.")
        return backoffs

    @property
    def is_late(self) -> bool:
        """Whether a report may be older than its slot."""
        return self.report_delay > 0 or self.report_period > 1

    @property
    def gap(self) -> float:
        """`snr_gap_db` as a linear factor."""
        return float(from_decibels(self.snr_gap_db)) if self.snr_gap_db else 1.0

    @property
    def rates(self) -> Floats:
        """The MCS table in nats/s/Hz, in increasing order. It is empty if any rate is allowed."""
        return mcs_rates(self.mcs) * math.log(2)

    def sample(
        self, rng: Generator, gains: Floats, state: Any, mean_gains: Floats | float = 1.0
    ) -> tuple[Floats, Floats, Any]:
        """Draw the reports and the decodable gains of the next slots.

        Args:
            rng: The environment's generator for its link.
            gains: The channel's values, slots × users.
            state: None when an episode starts, and afterwards what the last call returned.
            mean_gains: Each user's mean gain γ̄.

        Returns:
            The reports, the decodable gains (0 for a lost block), and the next state.
        """
        reports = gains
        if self.is_late:
            reports, state = late_reports(gains, state, self.report_delay, self.report_period)

        decodable = gains
        if self.report_correlation != 1:  # also True for any tuple of per-user values
            decodable = self._true_gains(rng, gains, mean_gains)
        if self.waterfall_db:
            log_spread = self.waterfall_db * math.log(10) / 10  # from dB to natural logarithms
            decodable = decodable * np.exp(log_spread * rng.standard_normal(gains.shape))
        if self.block_loss != 0:  # also True for any tuple of per-user values
            is_lost = rng.random(gains.shape) < np.asarray(self.block_loss)
            decodable = np.where(is_lost, 0.0, decodable)

        if self.snr_gap_db:
            gap = self.gap
            reports = reports / gap
            decodable = decodable / gap
        return reports, decodable, state

    def _true_gains(self, rng: Generator, gains: Floats, mean_gains: Floats | float) -> Floats:
        """|ρ·√γ + √((1 − ρ²)·γ̄)·e|², by slot and user (docs/4-reference/cell.md, "The link")."""
        n_users = gains.shape[1]
        correlations = np.full(n_users, self.report_correlation, np.float64)
        user_means = np.full(n_users, mean_gains, np.float64)
        noise = rng.standard_normal((2, *gains.shape))  # its real and imaginary parts
        channel_gains = np.ascontiguousarray(gains, np.float64)
        true_gains = np.empty(gains.shape)
        write_true_gains(channel_gains, correlations, user_means, noise, true_gains)
        return true_gains


# What a scenario's `link` field accepts. A dict without a "kind" key describes a `Link`.
LINKS = Family(field="link", kinds={"ideal": Ideal, "link": Link}, usual_kind="link")


def has_nr_table(link: Any) -> bool:
    """Return whether a value of the scenario's `link` field uses one of NR's MCS tables."""
    link_object = LINKS.object_of(link)  # the `Ideal`, `Link` or custom instance that it describes
    mcs = getattr(link_object, "mcs", None)
    return isinstance(mcs, str) and mcs in MCS_TABLES
