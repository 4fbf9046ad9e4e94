import pytest

from surveynet.testing import check_model
from surveynet_plugins.models import survey_models


@pytest.mark.parametrize("model", survey_models(), ids=lambda model: model.name)
def test_derivatives_agree_with_finite_differences(model):
    check_model(model)
