"""Renders the latest slot as text, for `render_mode="ansi"`.

Each cell gets a line with the user of every sub-band. Each real-time (RT) user then gets a progress
bar for its oldest packet. NRT users are the non-real-time ones.
"""

from .scene import Scene

_BAR_LENGTH = 20  # characters
_LEGEND = (
    "sub-bands: R an RT user, N an NRT user, x block lost, . silent or uplink",
    "bars: # the share of the user's oldest packet that is sent",
)


def _mark(scene: Scene, cell: int, subband: int) -> str:
    """Return a sub-band's label: its user's name, with "x" if the block was lost; "." if unused."""
    user = int(scene.users[-1, cell, subband])  # the latest slot; users count from 1
    if user == 0:
        return "."
    name = scene.name_in_cell(user - 1)
    return f"{name}x" if scene.is_lost[-1, cell, subband] else name


def draw_text(scene: Scene) -> str:
    """Return the headline, the sub-band assignments, the progress bars and the legend."""
    lines = [scene.headline()]
    for cell in range(scene.scenario.n_cells):
        marks = [_mark(scene, cell, subband) for subband in range(scene.scenario.n_subbands)]
        row = "".join(f"{mark:<4}" for mark in marks)
        lines.append(f"cell {cell}  {row}".rstrip())
    for user, share_sent, share_elapsed, has_missed in scene.progress():
        bar = ("#" * round(_BAR_LENGTH * share_sent)).ljust(_BAR_LENGTH, ".")
        progress = f"{share_sent:4.0%} sent in {share_elapsed:4.0%} of its time"
        line = f"{scene.name(user):<6}  {bar} {progress}"
        if has_missed:
            line += " (missed)"
        lines.append(line)
    return "\n".join([*lines, *_LEGEND])
