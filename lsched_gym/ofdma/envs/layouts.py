"""The action layouts of the OFDMA environments.

A layout defines the action space and validates actions. The observation's layout is in
`step/observation.py`.
"""

from ...core.layout import ActionLayout, IntegerActions, Segment
from ..step.records import Sizes

SUBBANDS_ENV_ID = "LambertSchedOFDMA-v0"
WEIGHTS_ENV_ID = "LambertSchedOFDMAWeights-v0"
SLICING_ENV_ID = "LambertSchedSlicing-v0"


def action_of(sizes: Sizes, n_slices: int, env_id: str) -> ActionLayout:
    """Return the layout of `env_id`: a number per slice or user, or a user per sub-band.

    A layout's first argument describes a valid action in error messages. `lookalikes` is
    {action size: ID} of the other environments, one of which an error suggests if an action has
    that size. `IntegerActions` is the layout for integer actions.
    """
    n_entries = sizes.n_cells * sizes.n_subbands
    # Each (cell, sub-band) entry takes a user, and also a power level if there are several levels.
    numbers_per_entry = 1 if sizes.n_levels == 1 else 2
    ids_by_size = {
        n_slices: SLICING_ENV_ID,
        n_entries * numbers_per_entry: SUBBANDS_ENV_ID,
        sizes.n_users: WEIGHTS_ENV_ID,
    }
    lookalikes = {size: other_id for size, other_id in ids_by_size.items() if other_id != env_id}
    if env_id == SLICING_ENV_ID:
        return ActionLayout(
            f"{n_slices} finite numbers from -1 to 1, one for each slice",
            Segment("shares", owner="shared", kind="real", shape=(n_slices,)),
            lookalikes=lookalikes,
        )
    if env_id == WEIGHTS_ENV_ID:
        return ActionLayout(
            f"{sizes.n_users} finite numbers from -1 to 1, one for each user",
            Segment("weights", owner="all", kind="real", shape=(sizes.n_users,)),
            lookalikes=lookalikes,
        )
    chosen_for = "cell and sub-band" if sizes.n_cells > 1 else "sub-band"
    return subband_actions(sizes, n_entries, chosen_for, lookalikes)


def subband_actions(
    sizes: Sizes, n_entries: int, chosen_for: str, lookalikes: dict[int, str] | None = None
) -> IntegerActions:
    """Return the layout of `n_entries` users, and as many power levels if there are several.

    `chosen_for` is what error messages call one entry, such as "sub-band".
    """
    users_per_cell = sizes.n_users // sizes.n_cells
    segments = [
        Segment("users", owner="shared", kind="user", shape=(n_entries,), highest=users_per_cell)
    ]
    description = f"for each {chosen_for}, a user from 1 to {users_per_cell}, or 0 for none"
    if sizes.n_levels > 1:
        last_level = sizes.n_levels - 1
        segments.append(
            Segment("levels", owner="shared", kind="index", shape=(n_entries,), highest=last_level)
        )
        description += f"; then for each, an index into power_levels_db from 0 to {last_level}"
    n_numbers = len(segments) * n_entries
    return IntegerActions(
        f"{n_numbers} whole numbers: {description}", *segments, lookalikes=lookalikes
    )
