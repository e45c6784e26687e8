import lightgbm
import numpy as np
import pytest

from wattahead.models.estimators.forest import Forest


@pytest.mark.parametrize(("leaves", "rows_per_leaf"), [(15, 20), (200, 1), (15, 5000), (31, 200)])
def test_the_stored_trees_give_what_lightgbm_gives(leaves, rows_per_leaf):
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(2000, 5)).astype(np.float32)
    inputs[:, 4] = inputs[:, 4].round()
    wanted = 1 + inputs[:, 0] * inputs[:, 1] + inputs[:, 4]
    options = {"num_leaves": leaves, "min_data_in_leaf": rows_per_leaf, "verbosity": -1}
    booster = lightgbm.train(options, lightgbm.Dataset(inputs, wanted), 40)
    forest = Forest.from_text(booster.model_to_string())
    on_thresholds = np.resize(forest.threshold, (50, 1)).repeat(5, axis=1)
    asked = np.vstack([inputs, on_thresholds, np.nextafter(on_thresholds, np.inf)])
    assert forest.predict(asked) == pytest.approx(booster.predict(asked), abs=1e-12)
