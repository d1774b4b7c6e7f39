"""Writing a set of files, all or nothing.

The files are written to a hidden folder and then renamed, the last one given last. While they are being
renamed, a marker says that the final names hold no whole set, so the next run may clear them away.
"""

from __future__ import annotations

import errno
import fcntl
import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from smdr_cli.errors import OutputError

LONGEST_ENDING = 48  # bytes; with the prefix, a name must fit the file system's limit


@dataclass(frozen=True)
class Destination:
    prefix: Path
    endings: str  # a pattern for all that this kind of set can put after the prefix
    force: bool = False
    inputs: tuple[Path, ...] = ()

    def check(self) -> None:
        """Fail now, before the work, if the set could not be written."""
        with self._explained():
            self.prefix.parent.mkdir(parents=True, exist_ok=True)
            if len(os.fsencode(self.prefix.name)) + LONGEST_ENDING > os.pathconf(self.prefix.parent, "PC_NAME_MAX"):
                raise OSError(errno.ENAMETOOLONG, "the name is too long")
            with tempfile.TemporaryFile(dir=self.prefix.parent):
                self._replaceable()

    def commit(self, files: Mapping[str, bytes]) -> None:
        """Write each content under the prefix and its ending, in place of any earlier set."""
        self.check()
        staging, marker = self._hidden("partial"), self._hidden("moving")
        finals = [self.prefix.with_name(self.prefix.name + ending) for ending in files]
        with self._explained(), locked(self._hidden("lock")):
            earlier = self._replaceable()
            if taken := [final for final in finals if os.path.lexists(final) and final not in earlier]:
                raise OutputError(f"{taken[0]} belongs to another run. Choose another --out.")
            shutil.rmtree(staging, ignore_errors=True)
            try:
                staging.mkdir()
                for final, content in zip(finals, files.values(), strict=True):
                    _write(staging / final.name, content)
                marker.touch()
                try:
                    for path in sorted(earlier, key=lambda path: path != finals[-1]):
                        path.unlink()
                    for final in finals:
                        (staging / final.name).replace(final)
                except BaseException:
                    for path in (*reversed(finals), *earlier, marker):
                        path.unlink(missing_ok=True)
                    raise
                marker.unlink()
            finally:
                shutil.rmtree(staging, ignore_errors=True)

    def tidy(self) -> None:
        """Beside a set known to be whole, remove what a run left that was killed just after finishing it."""
        staging, marker, lock = map(self._hidden, ("partial", "moving", "lock"))
        if any(path.exists() for path in (staging, marker, lock)):
            with self._explained(), locked(lock):
                marker.unlink(missing_ok=True)
                shutil.rmtree(staging, ignore_errors=True)

    def _replaceable(self) -> list[Path]:
        """The files of an earlier set, if they may go."""
        pattern = re.compile(f"{re.escape(self.prefix.name)}({self.endings})")
        unfinished = self._hidden("moving").exists()
        existing = sorted(path for path in self.prefix.parent.iterdir() if pattern.fullmatch(path.name))
        existing = [path for path in existing if not self._is_anothers(path)]
        for path in existing:
            if any(_same_file(path, source) for source in self.inputs):
                raise OutputError(f"{path} is one of the inputs, and is never overwritten. Choose another --out.")
            if path.is_dir():
                raise OutputError(f"{path} is a folder, where a file must go. Move it, or choose another --out.")
        if existing and not (self.force or unfinished):
            raise OutputError(f"{existing[0]} already exists. Use --force to replace it, or write somewhere else.")
        return existing

    def _is_anothers(self, path: Path) -> bool:
        """`x_beta-0.05_selection.nii` can be a further level of `x`, or the first of a run named `x_beta-0.05`."""
        prefix = path.name.rpartition("_")[0]
        return len(prefix) > len(self.prefix.name) and path.with_name(f"{prefix}.json").exists()

    def _hidden(self, role: str) -> Path:
        return self.prefix.with_name(f".smdr-{hashlib.sha256(os.fsencode(self.prefix.name)).hexdigest()[:12]}.{role}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            advice = "Free some space and run it again" if full else "Choose a place that you can write to with --out"
            raise OutputError(f"Cannot write {self.prefix}: {error.strerror or error}. {advice}.") from error


def replace_file(path: Path, content: bytes) -> None:
    """One file, whole or not at all. The caller holds a lock."""
    draft = path.with_name(f".{path.name}.partial")
    try:
        _write(draft, content)
        draft.replace(path)
    except OSError as error:
        raise OutputError(f"Cannot write {path}: {error.strerror}. Check the disk, and run it again.") from error
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[None]:
    """Hold a lock that dies with its process and leaves no file. Without `wait`, raises BlockingIOError."""
    while True:
        with path.open("a") as handle:
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            except OSError as error:
                if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):  # a file system without locks
                    raise
            # The last holder removed the file that we were waiting on, unless it is still the one at this path.
            if _same_file(handle.fileno(), path):
                try:
                    yield
                finally:
                    path.unlink(missing_ok=True)
                return


def _write(path: Path, content: bytes) -> None:
    with path.open("wb") as stream:
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())  # a network disk reports that it is full only now


def _same_file(first: Path | int, second: Path) -> bool:
    with suppress(OSError):
        return os.path.samestat(os.stat(first), second.stat())  # noqa: PTH116 (it takes a descriptor too)
    return False
