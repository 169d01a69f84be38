"""The saved form of results.

A file is a pickle of one call, ``restore(FORMAT_VERSION, tree)``. The tree is made of Python's own
containers and scalars, so it opens under other versions of NumPy and pandas. Classes are named by
family and class, not by module, so they may move within a family. Renaming a saved class or one
of its attributes needs a new format version and a migration in `restore`.
"""

import sys
from dataclasses import is_dataclass
from typing import Any

import numpy as np
import pandas as pd

FORMAT_VERSION = 1


def _is_ours(cls: type) -> bool:
    return cls.__module__.startswith("surrogatemodels.")


def _class_key(cls: type) -> str | type:
    """Name one of our classes. A user's subclass is left to pickle."""
    return f"{cls.__module__.split('.')[1]}.{cls.__qualname__}" if _is_ours(cls) else cls


def _find_class(key: str | type) -> type:
    if isinstance(key, type):
        return key
    family, name = key.split(".", 1)
    for module_name, module in list(sys.modules.items()):
        if module_name.split(".")[:2] == ["surrogatemodels", family]:
            found = getattr(module, name, None)
            if isinstance(found, type) and found.__module__ == module_name:
                return found
    raise ValueError(f"The saved results use {key}, which this version does not have.")


class _Encoder:
    """Turn objects into tagged tuples. An object met twice is encoded once."""

    def __init__(self) -> None:
        self._seen: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.number | np.bool_ | np.str_):
            return float(value) if isinstance(value, np.floating) else value.item()
        if value is None or type(value) in (bool, int, float, str):
            return value
        if id(value) not in self._seen:
            self._seen[id(value)] = (value, self._tagged(value))
        return self._seen[id(value)][1]

    def _tagged(self, value: Any) -> tuple[Any, ...]:
        cls = type(value)
        if is_dataclass(cls) or any(map(_is_ours, cls.__mro__)):
            if isinstance(value, tuple):
                return "record", _class_key(cls), [self(item) for item in value]
            state = value.__getstate__() if hasattr(cls, "__setstate__") else vars(value)
            return "object", _class_key(cls), self(state)
        if cls in (list, tuple, set, frozenset):
            return cls.__name__, [self(item) for item in value]
        if isinstance(value, dict):
            return "dict", [(self(key), self(item)) for key, item in value.items()]
        if isinstance(value, np.ndarray):
            if value.dtype == object:
                return "objects", value.shape, [self(item) for item in value.ravel()]
            if value.dtype == np.longdouble:  # its layout depends on the processor
                value = value.astype(float)
            return "array", value.dtype.str, value.shape, value.tobytes()
        if isinstance(value, pd.RangeIndex):
            return "range", value.start, value.stop, value.step, self(value.name)
        if isinstance(value, pd.MultiIndex):
            return "levels", [self(value.get_level_values(at)) for at in range(value.nlevels)]
        if isinstance(value, pd.Index):
            return "index", self(value.to_numpy()), self(value.name)
        if isinstance(value, pd.Series):
            return "series", self(value.to_numpy()), self(value.index), self(value.name)
        if isinstance(value, pd.DataFrame):
            columns = [self(column.to_numpy()) for _, column in value.items()]
            return "frame", columns, self(value.index), self(value.columns)
        return "other", value  # a label such as a date, left to its own pickling


class _Decoder:
    """Undo `_Encoder`."""

    def __init__(self) -> None:
        self._seen: dict[int, Any] = {}

    def __call__(self, node: Any) -> Any:
        if not isinstance(node, tuple):
            return node
        if id(node) not in self._seen:
            self._seen[id(node)] = self._built(node)
        return self._seen[id(node)]

    def _built(self, node: tuple[Any, ...]) -> Any:
        match node:
            case "object", key, state:
                instance: Any = object.__new__(_find_class(key))
                getattr(instance, "__setstate__", vars(instance).update)(self(state))
                return instance
            case "record", key, items:
                return _find_class(key)(*map(self, items))
            case ("list" | "tuple" | "set" | "frozenset") as kind, items:
                containers = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}
                return containers[kind](map(self, items))
            case "dict", items:
                return {self(key): self(item) for key, item in items}
            case "objects", shape, items:
                return np.fromiter(map(self, items), object, len(items)).reshape(shape)
            case "array", dtype, shape, raw:
                return np.frombuffer(raw, dtype).reshape(shape).copy()
            case "range", start, stop, step, name:
                return pd.RangeIndex(start, stop, step, name=self(name))
            case "levels", levels:
                return pd.MultiIndex.from_arrays([self(level) for level in levels])
            case "index", values, name:
                labels = self(values)
                labels = labels.tolist() if labels.dtype == object else labels
                return pd.Index(labels, name=self(name), tupleize_cols=False)
            case "series", values, index, name:
                return pd.Series(self(values), index=self(index), name=self(name))
            case "frame", columns, index, names:
                frame = pd.DataFrame(dict(enumerate(map(self, columns))), index=self(index))
                return frame.set_axis(self(names), axis=1)
            case "other", value:
                return value
        raise ValueError(f"The saved results are damaged: unknown entry {node[0]!r}.")


def reduce(results: Any) -> tuple[Any, ...]:
    """Return what ``__reduce__`` should, so that every pickle of results is in the saved form."""
    return restore, (FORMAT_VERSION, _Encoder()(results))


def restore(version: int, tree: Any) -> Any:
    """Rebuild saved results. Saved files name this function, so it must stay where it is."""
    if version != FORMAT_VERSION:
        raise ValueError(
            f"These results were saved in format {version}; this version of surrogatemodels "
            f"reads format {FORMAT_VERSION}. Upgrade it to open them."
        )
    return _Decoder()(tree)
