"""A slot as text."""

from .scene import Scene

_BAR_LENGTH = 20
_LEGEND = (
    "sub-bands: R an RT user, N an NRT user, x block lost, . silent or uplink",
    "bars: # the share of the user's oldest packet that is sent",
)


def _mark(scene: Scene, cell: int, subband: int) -> str:
    user = int(scene.users[-1, cell, subband])
    if user == 0:
        return "."
    name = scene.name_in_cell(user - 1)
    return f"{name}x" if scene.is_lost[-1, cell, subband] else name


def draw_text(scene: Scene) -> str:
    """The last slot: each sub-band's user, with `x` after a lost block's."""
    lines = [scene.headline()]
    for cell in range(scene.scenario.n_cells):
        marks = [_mark(scene, cell, subband) for subband in range(scene.scenario.n_subbands)]
        row = "".join(f"{mark:<4}" for mark in marks)
        lines.append(f"cell {cell}  {row}".rstrip())
    for user, sent, elapsed, has_missed in scene.progress():
        bar = ("#" * round(_BAR_LENGTH * sent)).ljust(_BAR_LENGTH, ".")
        line = f"{scene.name(user):<6}  {bar} {sent:4.0%} sent in {elapsed:4.0%} of its time"
        if has_missed:
            line += " (missed)"
        lines.append(line)
    return "\n".join([*lines, *_LEGEND])
