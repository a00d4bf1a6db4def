import numpy as np

from model_studies import write_model_study


def test_the_first_design_is_a_latin_hypercube_on_each_parameters_own_scale(tmp_path):
    a, b = write_model_study(tmp_path)().ensemble.parameters.T
    np.testing.assert_allclose(np.sort(a), np.arange(0.1, 2, 0.2))
    np.testing.assert_allclose(np.sort(np.log10(b)), np.arange(-0.9, 1, 0.2))
