"""Keep what was worked out for a grid as long as the grid lives. A grid has no hash."""

import weakref
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def cached_by_grid(function: Function) -> Function:
    """The grid is the first argument. The result must hold no strong reference to it."""
    results: dict[tuple[Any, ...], Any] = {}

    @wraps(function)
    def cached(grid: object, *more: Any) -> Any:
        if (key := (id(grid), *more)) not in results:
            results[key] = function(grid, *more)
            weakref.finalize(grid, results.pop, key, None)
        return results[key]

    return cast(Function, cached)
