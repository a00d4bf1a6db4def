"""Whether terms that were added to a least-squares fit explain more than chance would."""

from scipy.special import fdtrc

SIGNIFICANCE = 0.01


def by_chance(explained: float, added: int, left: float, freedom: int) -> float:
    """The F test's p value.

    Args:
        explained: The sum of squares that the new terms explain.
        added: How many they are.
        left: The sum of squares that is left, which must be above zero.
        freedom: Its degrees of freedom.
    """
    return float(fdtrc(added, freedom, max(explained, 0) / max(added, 1) * freedom / left))
