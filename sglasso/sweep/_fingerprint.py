"""Recognising a user's function in another process: by its code, and by the values that it holds."""

import copyreg
import functools
import hashlib
import inspect
import io
import pickle
import sys
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import NamedTuple

import numpy as np

from .._base.moved import RELEASED_MODULE
from ._grid import stable_hash
from ._portable import portable

# Values nested deeper than this count by their type alone, so that a long chain does not overflow the stack.
_DEEPEST = 100
_PLAIN_TYPES = (bool, int, float, str, bytes, list, tuple, dict)


class Fingerprint(NamedTuple):
    function: str  # all that version 1 of the format has
    state: str  # from version 2; it may change with the releases of Python and of the libraries
    portable_state: str  # from version 3


# By a function's id and its fingerprint after a sweep ran it in this process: its fingerprint before.
_before_own_changes: dict[tuple[int, str], Fingerprint] = {}


def fingerprint(function: Callable[..., object]) -> Fingerprint:
    current = _as_it_is_now(function)
    return _before_own_changes.get((id(_owner(function)), current.portable_state), current)


def _as_it_is_now(function: Callable[..., object]) -> Fingerprint:
    # The portable state comes last: asking an object for its values may fill a cache, which its pickle would show.
    return Fingerprint(_name_and_source(function), _state(function, _Digest), _state(function, _PortableDigest))


@contextmanager
def ignoring_own_changes(function: Callable[..., object], before: Fingerprint) -> Iterator[None]:
    """A function that fills a cache or counts its calls is still the same function afterwards."""
    try:
        yield
    finally:
        owner = _owner(function)
        if (after := _as_it_is_now(function)) != before:
            key = id(owner), after.portable_state
            with suppress(TypeError):  # An object without weak references might pass its id on to another.
                weakref.finalize(owner, _before_own_changes.pop, key, None)
                _before_own_changes[key] = before


def _owner(function: Callable[..., object]) -> object:
    """A bound method is made anew at each look-up, but its object lasts."""
    return function.__self__ if isinstance(function, MethodType) else function


def _name_and_source(function: Callable[..., object]) -> str:
    """Must not change: folders of version 1 are recognised by it."""
    if isinstance(function, functools.partial):
        try:
            arguments = _hash_as_released((function.args, function.keywords))
        except (pickle.PicklingError, AttributeError, RecursionError, TypeError, ValueError):
            arguments = "arguments"
        return f"{_name_and_source(function.func)} with {arguments}"
    target = function if inspect.isroutine(function) else type(function)
    source = _source(target)
    return target.__qualname__ if source is None else f"{target.__qualname__} {stable_hash(source):032x}"


def _hash_as_released(value: object) -> str:
    """`joblib.hash`, which covers the module of each class, as it was before this package's modules moved."""
    from joblib.hashing import NumpyHasher

    class Hasher(NumpyHasher):
        stream: io.BytesIO

        def dump(self, obj: object) -> None:
            super().dump(obj)
            pickled = self.stream.getvalue()
            for new, old in RELEASED_MODULE.items():
                pickled = pickled.replace(f"c{new}\n".encode(), f"c{old}\n".encode())
            self.stream = io.BytesIO(pickled)

    return Hasher().hash(value)


def _source(target: Callable[..., object] | CodeType) -> str | None:
    try:
        return inspect.getsource(target)
    except (OSError, TypeError):
        return None


def _state(function: Callable[..., object], digest: type["_Digest"]) -> str:
    arguments = []
    while isinstance(function, functools.partial):
        arguments.append((function.args, function.keywords))
        function = function.func
    return digest(function).of((_name_and_source(function), function, arguments)).hex()[:32]


class _Digest:
    """A hash of values, unlike a pickle's in that addresses, sharing and the order of sets do not enter it.

    Must not change: folders of version 2 are recognised by it.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function.__func__ if isinstance(function, MethodType) else function
        self._home = getattr(self._function, "__module__", None)
        self._open: dict[int, int] = {}  # the depth of each value that is being hashed
        self._known: dict[int, tuple[bytes, object]] = {}  # The value is kept so that its id is not reused.

    def of(self, value: object) -> bytes:
        if value is None or type(value) in (bool, float, complex, str, bytes):
            return ascii(value).encode()
        if type(value) is int:
            return hex(value).encode()
        if id(value) in self._known:
            return self._known[id(value)][0]
        if id(value) in self._open:
            return b"cycle %d" % (len(self._open) - self._open[id(value)])
        digest = hashlib.sha256(type(value).__name__.encode())
        if len(self._open) < _DEEPEST:
            self._open[id(value)] = len(self._open)
            for part in self._parts(value):
                digest.update(b"%d:%s" % (len(part), part))
            del self._open[id(value)]
        self._known[id(value)] = digest.digest(), value
        return digest.digest()

    def _parts(self, value: object) -> Iterator[bytes]:
        if isinstance(value, set | frozenset):
            yield from sorted(map(self.of, value))
        elif type(value) is dict:
            for key, item in sorted(((self.of(key), item) for key, item in value.items()), key=lambda pair: pair[0]):
                yield from (key, self.of(item))
        elif type(value) is list or type(value) is tuple:
            yield from map(self.of, value)
        elif isinstance(value, np.ndarray) and type(value) in (np.ndarray, np.memmap):
            yield f"{value.dtype} {value.shape}".encode()
            if value.dtype.hasobject or value.dtype.names:
                yield self.of(value.tolist())
            else:
                yield hashlib.sha256(np.ascontiguousarray(value).ravel().view(np.uint8).data).digest()
        else:
            yield self.of(self._contents(value))

    def _contents(self, value: object) -> object:
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, MethodType):
            return value.__func__, value.__self__
        if isinstance(value, staticmethod | classmethod):
            return value.__func__
        if isinstance(value, property):
            return value.fget
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names
        if isinstance(value, FunctionType | type) and value is not self._function and _is_importable(value):
            # The function's own module is __main__ in one run, and imported in the next.
            return value.__qualname__, value.__module__ != self._home and value.__module__.partition(".")[0]
        if isinstance(value, FunctionType):
            return _code_of(value), _closure_of(value), value.__defaults__, value.__kwdefaults__
        if isinstance(value, type):
            members = {name: item for name, item in vars(value).items() if callable(item) or name[:2] != "__"}
            return value.__qualname__, value.__bases__, members
        # SciPy's distributions refer to NumPy's global generator, which is seeded anew in each process.
        if value is getattr(np.random.get_state, "__self__", None):
            return None
        return _pickled_contents(value)


class _PortableDigest(_Digest):
    """The same, with a library's object counted by what it stands for."""

    def of(self, value: object) -> bytes:
        if type(value) in _PLAIN_TYPES or id(value) in self._known or (description := portable(value)) is None:
            return super().of(value)
        # The mark keeps it apart from a tuple that the function holds.
        digest = b"portable " + super().of(description)
        self._known[id(value)] = digest, value
        return digest


def _is_importable(value: FunctionType | type) -> bool:
    found: object = sys.modules.get(value.__module__)
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value or getattr(found, "__func__", None) is value


def _code_of(function: FunctionType) -> object:
    """Its source if there is any, because bytecode changes with Python's version."""
    code = function.__code__
    if (source := _source(code)) is None:
        return code
    if code.co_name != "<lambda>":
        return source
    # Lambdas on one line have the same source, and differ in where they end.
    ends = [(line - code.co_firstlineno, column) for _, line, _, column in code.co_positions() if line and column]
    return source, max(ends, default=None)


def _closure_of(function: FunctionType) -> dict[str, object]:
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            values[name] = cell.cell_contents
    return values


def _pickled_contents(value: object) -> object:
    """What pickle would store. A lock, an open file or a connection has nothing, and counts by its type."""
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        recipe = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:
        return None
    if isinstance(recipe, str):
        return recipe, getattr(value, "__wrapped__", None)
    return [list(part) if position in (3, 4) and part is not None else part for position, part in enumerate(recipe)]
