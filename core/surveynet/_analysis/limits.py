"""Critical values."""

from scipy import special

from surveynet._project import AdjustmentSettings

#: Baarda's usual level for one observation, and its two-sided critical value.
SINGLE_RISK = 0.001
SINGLE_CRITICAL = 3.2905
#: The normal quantile for a power of 80 %.
POWER = 0.8416
#: Beyond this, no misjudged precision accounts for sigma0.
GROSS_SIGMA0 = 30


def critical_value(settings: AdjustmentSettings, tests: int) -> float:
    """As stated; else such that all of a sound survey's tests pass at the chosen confidence."""
    risk = min(SINGLE_RISK, (1 - settings.confidence) / max(tests, 1))
    return settings.critical_value or float(-special.ndtri(risk / 2))


def risk_of(critical: float) -> float:
    """The chance that a normal variable is further than this from zero."""
    return max(float(2 * special.ndtr(-critical)), 1e-300)


def chi_square(freedom: float, risk: float) -> float:
    """The value that χ² exceeds with this chance."""
    return float(special.chdtri(freedom, risk))


def scaled_limit(dimensions: int, freedom: int | None, risk: float) -> float:
    """The same for a χ² divided by an estimated variance with `freedom`; None if that is known."""
    if not freedom:
        return chi_square(dimensions, risk)
    share = special.betaincinv(freedom / 2, dimensions / 2, risk)
    return float(freedom * (1 - share) / max(share, 1e-300))
