"""Looking after a cache folder."""

from __future__ import annotations

import os
from pathlib import Path

from loopdag.inputs.scalars import whole_number
from loopdag.scheduler.cache_folder import Store, store_at


class Cache(os.PathLike[str]):
    """A cache folder. `cache=` takes this or the folder itself; only the cache's own files are ever touched."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._store: Store = store_at(folder)

    def __fspath__(self) -> str:
        return str(self._store.folder)

    def __repr__(self) -> str:
        return f"Cache({os.fspath(self)!r})"

    @property
    def folder(self) -> Path:
        """Its absolute path."""
        return self._store.folder

    @property
    def entries(self) -> int:
        """The number of stored entries."""
        return sum(path.suffix == ".entry" for _, _, path in self._store.files())

    @property
    def size(self) -> int:
        """What the entries take on disk, in bytes."""
        return sum(length for _, length, _ in self._store.files())

    @property
    def limit(self) -> int:
        """The most bytes that it may take. Setting it holds for all processes. The stalest entries go first."""
        return self._store.limit

    @limit.setter
    def limit(self, limit: float) -> None:
        self._store.set_limit(whole_number("limit", limit, 0, 2**63, " bytes"))

    def clear(self) -> int:
        """Remove all entries, and return their number."""
        return self._store.shrink(0)
