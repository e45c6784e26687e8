"""Gradient-boosted trees that correct the baseline."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.interpolate import make_interp_spline

from wattahead.features.predictors import baseline_kw, step_predictors
from wattahead.features.windows import Examples, View
from wattahead.models.estimators.base import Forecaster, Settings
from wattahead.models.estimators.forest import Forest
from wattahead.models.observer import report_loss

if TYPE_CHECKING:
    import lightgbm

_MAX_ROWS = 150_000


def _options(settings: Settings) -> dict[str, Any]:
    return {
        "learning_rate": 0.05,
        "num_leaves": settings.leaves,
        "min_data_in_leaf": settings.rows_per_leaf,
        # Neighbouring rows nearly repeat each other, which random splits help against.
        "feature_fraction": 0.5,
        "extra_trees": True,
        "seed": settings.seed,
        "deterministic": True,
        "force_col_wise": True,
        "verbosity": -1,
        # Finding the bins from every row would take as long as growing the trees.
        "bin_construct_sample_cnt": 20_000,
    }


class Trees(Forecaster):
    reads_weather = True

    def fit(self, train: Examples, validation: Examples, settings: Settings) -> dict[str, list]:
        import lightgbm

        record: dict[str, Any] = {}
        booster = lightgbm.train(
            _options(settings),
            _dataset(train, settings.seed),
            num_boost_round=400,
            valid_sets=[_dataset(validation, settings.seed)],
            callbacks=[
                lightgbm.early_stopping(30, verbose=False),
                lightgbm.record_evaluation(record),
                lambda state: report_loss("validation_loss", state.evaluation_result_list[0][2]),
            ],
        )
        self._store(booster, max(booster.best_iteration, 1))
        return {"validation_loss": list(record["valid_0"]["l2"])}

    def refit(self, everything: Examples, settings: Settings) -> None:
        import lightgbm

        rounds, options = self.params["rounds"], _options(settings)
        self._store(lightgbm.train(options, _dataset(everything, settings.seed), rounds), rounds)

    def predict(self, view: View) -> np.ndarray:
        # Trees are slow to evaluate and the correction is smooth, so it is computed every
        # quarter of an hour and interpolated.
        horizon, stride = view.target.horizon_steps, max(1, 15 // view.target.step_minutes)
        leads = np.unique(np.r_[: min(stride, horizon), :horizon:stride, horizon - 1])
        inputs = _inputs(view)[:, leads]
        share = self._forest.predict(inputs.reshape(-1, inputs.shape[-1]))
        share = share.reshape(len(view), -1)
        if len(leads) < horizon:
            share = make_interp_spline(leads, share, k=1, axis=1)(np.arange(horizon))
        return baseline_kw(view) + share * view.reference_kw

    def _store(self, booster: "lightgbm.Booster", rounds: int) -> None:
        text = booster.model_to_string(num_iteration=rounds).encode()
        self.params, self.arrays = {"rounds": rounds}, {"text": np.frombuffer(text, np.uint8)}
        self.__dict__.pop("_forest", None)

    @cached_property
    def _forest(self) -> Forest:
        return Forest.from_text(self.arrays["text"].tobytes().decode())


def _inputs(view: View) -> np.ndarray:
    """Trees cannot extrapolate, so PV's inputs are shares of clear-sky power."""
    shares = step_predictors(view) * (view.target.scale_kw / view.reference_kw)[..., None]
    lead = np.broadcast_to(np.arange(view.target.horizon_steps), view.hour.shape)
    return np.concatenate([shares, np.stack([lead, view.hour], -1)], axis=-1, dtype=np.float32)


def _dataset(examples: Examples, seed: int) -> "lightgbm.Dataset":
    import lightgbm

    view = examples.view
    wanted = ((examples.actual_kw - baseline_kw(view)) / view.reference_kw).ravel()
    seen = ~np.isnan(wanted)
    rows = np.flatnonzero(seen & view.active.ravel() if view.active.ravel()[seen].any() else seen)
    rows = np.random.default_rng(seed).permutation(rows)[:_MAX_ROWS]
    weight = (view.reference_kw.ravel()[rows] / view.target.scale_kw) ** 2
    return lightgbm.Dataset(
        _inputs(view).reshape(len(wanted), -1)[rows], wanted[rows], weight=weight
    )
