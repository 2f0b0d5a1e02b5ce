"""Pictures of a slot. The drawing libraries are imported only when one is drawn."""

from .viewer import FRAMES_A_SECOND, MODES, Viewer

__all__ = ["FRAMES_A_SECOND", "MODES", "Viewer"]
