"""The observation equations."""

import surveynet
from surveynet_plugins.models import angles, distances, vectors


@surveynet.hookimpl
def survey_models() -> list[type[surveynet.Model]]:
    return [*angles.MODELS, *distances.MODELS, *vectors.MODELS]
