"""A run's Secrets as files, laid out as pods would see them mounted."""

import shutil
from collections.abc import Iterable
from pathlib import Path

from freshframe.resources.secret import Secret


class SecretFiles:
    """Each is the folder `root`/NAMESPACE/NAME."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._written: dict[Path, dict[str, bytes]] = {}
        self._unwanted: set[Path] = set()

    def write(self, secrets: Iterable[Secret]) -> None:
        """Those that are no longer among these stay until `prune`."""
        wanted = {
            self._root / (each.metadata.namespace or "default") / each.metadata.name: each.files()
            for each in secrets
        }
        for folder, files in wanted.items():
            folder.mkdir(parents=True, exist_ok=True)
            earlier = self._written.get(folder, {})
            for key, value in files.items() - earlier.items():
                (partial := folder / "..partial").write_bytes(value)  # no key starts like this
                partial.replace(folder / key)
            for key in earlier.keys() - files.keys():
                (folder / key).unlink(missing_ok=True)
            self._written[folder] = files
        self._unwanted = self._written.keys() - wanted.keys()

    def prune(self) -> None:
        while self._unwanted:
            shutil.rmtree(folder := self._unwanted.pop())
            del self._written[folder]
