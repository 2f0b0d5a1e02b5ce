"""Renders the latest slot as text, for `render_mode="ansi"`.

Each cell gets a line with the user of every sub-band. Each real-time (RT) user then gets a progress
bar for its oldest packet. NRT users are the non-real-time ones.
"""

import math

from .scene import Scene

_BAR_LENGTH = 20  # characters
_WIDTH = 4  # the characters for one sub-band
_WIDTH_WITH_POWER = 9  # the same, if labels can include a power
_LATEST_SLOT = -1  # a scene's arrays are (recent slots, cells, sub-bands)
_LEGEND = (
    "sub-bands: R an RT user, N an NRT user, x block lost, . silent or uplink",
    "bars: # the share of the user's oldest packet that is sent",
)


def _label(scene: Scene, cell: int, subband: int) -> str:
    """Return a sub-band's label: its user, any dB below full power, and "x" for a lost block."""
    user_number = int(scene.users[_LATEST_SLOT, cell, subband])  # counts from 1; 0 is no user
    if user_number == 0:
        return "."
    label = scene.name_in_cell(user_number - 1)
    share_of_full_power = scene.powers[_LATEST_SLOT, cell, subband]
    if share_of_full_power < 1:
        power_db = 10 * math.log10(share_of_full_power)  # negative, so "N1" becomes "N1-10"
        label += f"{power_db:.3g}"
    return f"{label}x" if scene.is_lost[_LATEST_SLOT, cell, subband] else label


def draw_text(scene: Scene) -> str:
    """Return the headline, the sub-band assignments, the progress bars and the legend."""
    lines = [scene.headline()]
    has_lower_powers = min(scene.scenario.power_levels_db) < 0
    width = _WIDTH_WITH_POWER if has_lower_powers else _WIDTH
    for cell in range(scene.scenario.n_cells):
        labels = [_label(scene, cell, subband) for subband in range(scene.scenario.n_subbands)]
        row = "".join(label.ljust(width) for label in labels)
        lines.append(f"cell {cell}  {row}".rstrip())
    for user, share_sent, share_of_deadline_used, has_missed in scene.progress():
        bar = ("#" * round(_BAR_LENGTH * share_sent)).ljust(_BAR_LENGTH, ".")
        progress = f"{share_sent:4.0%} sent in {share_of_deadline_used:4.0%} of its time"
        line = f"{scene.name(user):<6}  {bar} {progress}"
        if has_missed:
            line += " (missed)"
        lines.append(line)
    lines += _LEGEND
    if has_lower_powers:
        lines.append("powers: N1-10 is user N1 at 10 dB below full power")
    return "\n".join(lines)
