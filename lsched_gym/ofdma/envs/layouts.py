"""The action layouts of the OFDMA environments.

A layout defines the action space and validates actions: `ActionLayout` for real numbers, and
`IntegerActions` for integers. It is built from a description of a valid action, which error
messages quote, and from `Segment`s, the named blocks of the action vector. A segment's `owner` is
"all" if the segment has one number for each user, and "shared" if it is not indexed by user.

The observation's layout is in `step/observation.py`.
"""

from ...core.layout import ActionLayout, IntegerActions, Segment
from ..step.records import Sizes

SUBBANDS_ENV_ID = "LambertSchedOFDMA-v0"
WEIGHTS_ENV_ID = "LambertSchedOFDMAWeights-v0"
SLICING_ENV_ID = "LambertSchedSlicing-v0"


def action_layout_of(sizes: Sizes, n_slices: int, env_id: str) -> ActionLayout:
    """Return the layout of `env_id`: a number per slice or user, or a user per sub-band."""
    n_cell_subbands = sizes.n_cells * sizes.n_subbands
    # Each sub-band of each cell gets a user, and also a power level if there are several levels.
    numbers_per_subband = 1 if sizes.n_levels == 1 else 2

    # If an action has the size that another environment takes, the error suggests that environment.
    ids_by_size = {
        n_slices: SLICING_ENV_ID,
        n_cell_subbands * numbers_per_subband: SUBBANDS_ENV_ID,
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
    return subband_actions(sizes, n_cell_subbands, chosen_for, lookalikes)


def subband_actions(
    sizes: Sizes, n_entries: int, chosen_for: str, lookalikes: dict[int, str] | None = None
) -> IntegerActions:
    """Return the layout of an action that chooses a user for each of `n_entries` sub-bands.

    If there are several power levels, a level for each of those sub-bands follows the users.
    `chosen_for` is what error messages call one of them, such as "cell and sub-band".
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
