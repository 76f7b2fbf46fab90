"""The keys of a model that matter when nothing cascades."""

from gridcascade.models.model import Model

KEYS = (
    *("rates", "contingencies", "profile", "profile_columns"),
    *("loading", "demand_ratio", "commitment", "negative_demand"),
    *("ratings", "margin", "line_loading", "uprate", "emergency_ratings"),
    *("theta", "solver", "tie_break_seed", "links"),
    *("stations", "stuck_breaker", "common_mode", "storms", "projects", "coordinates"),
    *("equipment", "switching_h"),
)


def for_adequacy(model: Model) -> Model:
    """Return a model with only those keys, whose LP finds the least shed in any system state."""
    return Model(**{key: getattr(model, key) for key in KEYS})
