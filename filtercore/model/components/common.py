"""What moves all sites at once. Both come with robust noise, which would take it for faults."""

from filtercore import tuning
from filtercore.model import Model
from filtercore.model.components.base import Block, Component, Values


class CommonWalk(Component):
    """A common random walk, such as snow cover or the seasons: w_t = w_(t-1) + N(0, tide)."""

    name, typical, scope = "tide", tuning.COMMON_WALK_VARIANCE, "network"
    outlier_share = tuning.COMMON_OUTLIER_SHARE

    @classmethod
    def is_in(cls, model: Model) -> bool:
        return model.noise == "robust"

    def variance(self, values: Values) -> Block:
        return values[self.name]


class CommonNoise(CommonWalk):
    """Common white noise, such as a rainy day or a holiday: u_t = N(0, shock)."""

    name, typical, most = "shock", tuning.COMMON_NOISE_VARIANCE, tuning.MOST_COMMON_NOISE_VARIANCE

    def transition(self, values: Values) -> Block:
        return 0.0
