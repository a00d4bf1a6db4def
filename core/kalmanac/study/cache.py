"""Caching slow intermediate results for as long as their study is in use."""

import threading
from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

from kalmanac.study.data import Study

Function = TypeVar("Function", bound=Callable[..., Any])


def per_study(size: int) -> Callable[[Function], Function]:
    """Make a decorator that caches `function(study, *key)` and frees the results with the study.

    `functools.lru_cache` would keep a visitor's upload alive after they have left. For the same
    reason, a result must not refer to the study itself. Positional arguments must be hashable.
    Keyword arguments, such as a progress callback, are passed on but are not part of the key.

    Args:
        size: How many results to keep for each study. The least recently used is dropped first.
    """

    def decorate(function: Function) -> Function:
        caches: WeakKeyDictionary[Study, dict[Hashable, Any]] = WeakKeyDictionary()
        lock = threading.Lock()

        @wraps(function)
        def cached(study: Study, *key: Hashable, **options: Any) -> Any:
            with lock:
                cache = caches.setdefault(study, {})
                if key in cache:
                    cache[key] = cache.pop(key)
                    return cache[key]
            result = function(study, *key, **options)
            with lock:
                cache[key] = result
                if len(cache) > size:
                    del cache[next(iter(cache))]
            return result

        return cast(Function, cached)

    return decorate
