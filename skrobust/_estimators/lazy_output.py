"""Keep `set_output` from gathering what `transform` makes of a Dask array or DataFrame."""

import importlib
from collections.abc import Callable
from functools import wraps
from typing import Any

from sklearn import get_config
from sklearn.utils.validation import check_is_fitted

from skrobust._reader.containers import is_dask


class LazyOutputMixin:
    """scikit-learn wraps `transform` and `fit_transform` in each subclass. This wraps them again.

    It must come before `TransformerMixin` among the bases.
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        own = {name: vars(cls).get(name) for name in ("transform", "fit_transform")}
        super().__init_subclass__(**kwargs)
        for name, plain in own.items():
            if plain is not None and vars(cls)[name] is not plain:
                setattr(cls, name, _lazy_for_dask(plain, vars(cls)[name]))


def _lazy_for_dask(plain: Callable[..., Any], eager: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(plain)
    def method(self: Any, X: Any, *args: Any, **kwargs: Any) -> Any:
        if not is_dask(X):
            return eager(self, X, *args, **kwargs)
        config = getattr(self, "_sklearn_output_config", {})
        container = config.get("transform", get_config()["transform_output"])
        if container not in ("default", "pandas"):
            raise ValueError(
                f"set_output(transform={container!r}) would gather a Dask X. Use 'pandas', which "
                "gives a Dask DataFrame, or 'default'."
            )
        if container == "default":
            return plain(self, X, *args, **kwargs)
        if plain.__name__ == "fit_transform":
            self.fit(X, *args, **kwargs)
        check_is_fitted(self)
        table = importlib.import_module("skrobust._data.dask_inputs").LazyTable.of(X)
        return table.map_to_frame(self._snapshot()._transform, self.get_feature_names_out())

    return method
