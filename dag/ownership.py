"""What is built for a plan is kept for as long as the user holds that plan, and no longer.

A plan names its owner by a number, which passes to all that is derived from it: its diagrams on their own, their
other patterns, their rescues. A number keeps nothing alive, and it is the same in every process.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import lru_cache, wraps
from typing import Any, Protocol, TypeVar, cast
from weakref import WeakValueDictionary

NO_OWNER = 0  # of the plans of `integral` and the other single calls

VARIANTS = 16  # of a whole process, such as with leaves from the cache. Each takes far more memory than a diagram.
DIAGRAMS_A_SHARE = 8  # an owner has the room that all single calls have, and as much again for so many diagrams
# A scan over masses makes equal plans one after another. So the owners of the last few small plans outlive them.
SMALL_PLAN, SMALL_PLANS_KEPT = 32, 16

Build = TypeVar("Build", bound=Callable[..., Any])


class Owned(Hashable, Protocol):
    @property
    def owner(self) -> int: ...
    @property
    def is_process(self) -> bool: ...


class Owner:
    """The caches of one plan, and of those that differ from it only in numbers."""

    def __init__(self, diagrams: int) -> None:
        self.diagrams, self.caches = diagrams, dict[Hashable, Callable[..., Any]]()

    def cached(self, build: Build, room: int) -> Build:
        if (build, room) not in self.caches:
            self.caches[build, room] = lru_cache(room)(build)
        return cast(Build, self.caches[build, room])


_owners, _everyone = WeakValueDictionary[int, Owner](), Owner(0)


@lru_cache(maxsize=SMALL_PLANS_KEPT)
def _kept(owner: Owner) -> Owner:
    return owner


def owner_of(number: int, diagrams: int) -> Owner:
    """It lives while the caller holds it. Unequal plans with one number would only share their room."""
    owner = _owners.setdefault(number, Owner(diagrams))
    return _kept(owner) if diagrams <= SMALL_PLAN else owner


def owned(room: int) -> Callable[[Build], Build]:
    """In place of `lru_cache(room)`, for a function whose first argument is a plan.

    A single diagram may occur in many plans, so its owner asks the cache of single calls before it builds.
    """

    def decorate(build: Build) -> Build:
        def shared(*arguments: Hashable) -> object:
            return _everyone.cached(build, room)(*arguments)

        @wraps(build)
        def remembered(plan: Owned, *arguments: Hashable) -> object:
            owner = _owners.get(plan.owner, _everyone)
            if plan.is_process:
                return owner.cached(build, VARIANTS)(plan, *arguments)
            if owner is _everyone:
                return shared(plan, *arguments)
            return owner.cached(shared, room + room * owner.diagrams // DIAGRAMS_A_SHARE)(plan, *arguments)

        return cast(Build, remembered)

    return decorate


def forget() -> None:
    """Empties the caches of all owners, and those of single calls."""
    for owner in (_everyone, *_owners.values()):
        owner.caches.clear()
