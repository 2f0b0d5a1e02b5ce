"""The paper's model behind the seam, and its Gymnasium environments."""

from ..shell.episodes import register
from .paper import PaperModel
from .single import LambertSchedEnv, LambertSchedPowerEnv
from .vector import LambertSchedPowerVectorEnv, LambertSchedVectorEnv

register(PaperModel, LambertSchedEnv, LambertSchedVectorEnv)
register(PaperModel, LambertSchedPowerEnv, LambertSchedPowerVectorEnv)
