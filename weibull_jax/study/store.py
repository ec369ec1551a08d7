"""A study's folder: results.csv, run.json and the checkpoint.

The *checkpoint* holds each cell's count of replications and their sums, so that a run can be resumed or
extended. It and run.json both describe the study, and a different study is refused. Every file is written
under another name and then renamed, so it is replaced whole or not at all.
"""

import errno
import io
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from weibull_jax.errors import InputError
from weibull_jax.model.status import Cause
from weibull_jax.simulation.tallies import Tally
from weibull_jax.study.fingerprints import OF_SAMPLES
from weibull_jax.study.progress import Progress

FORMAT_VERSION = 1
RESULTS, RUN, CHECKPOINT = "results.csv", "run.json", "checkpoint.npz"
_WAYS_OUT = "Choose another --out, or pass --overwrite to replace it. Nothing was changed."


class WriteError(OSError):
    """A file of the study could not be replaced. The message says what to do."""

    @classmethod
    def of(cls, path: Path, error: OSError) -> "WriteError":
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = "make room"
        elif isinstance(error, PermissionError) or error.errno == errno.EBUSY:
            remedy = "close the file if a program such as Excel has it open, or else check its permissions"
        else:
            remedy = "mend that"
        return cls(
            f"cannot write {path}: {error.strerror}. What was saved before is intact; {remedy}, and the "
            "same command goes on from there."
        )


class Store:
    """The folder of one study, with the study's description and a way to get its samples' fingerprints."""

    def __init__(self, folder: Path, study: dict[str, Any], fingerprints: Callable[[], dict]) -> None:
        self.folder, self._study, self._fingerprints = folder, study, fingerprints

    @cached_property
    def study(self) -> dict[str, Any]:
        """The whole description. A new run needs it only to save, when its programs are compiled already."""
        return self._study | {"functions": self._study["functions"] | self._fingerprints()}

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder. The system frees the lock when a process dies."""
        lock = FileLock(self.folder / ".lock", blocking=False)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise InputError(
                f"another process is running a study in {self.folder}. Wait, or choose another --out."
            ) from None
        except OSError as error:
            raise InputError(f"cannot write to the folder {self.folder}: {error.strerror}.") from None
        try:
            yield
        finally:
            lock.release()

    def clear(self) -> None:
        for name in (RESULTS, RUN, CHECKPOINT):
            try:
                (self.folder / name).unlink(missing_ok=True)
            except OSError as error:
                raise WriteError.of(self.folder / name, error) from None

    def resume(self, progress: Progress) -> None:
        """Fill a fresh `progress` from the checkpoint, unless the folder holds another study."""
        has_checkpoint = (self.folder / CHECKPOINT).exists()
        if (self.folder / RUN).exists():
            stored = read_run(self.folder)["study"]
            self._check_same(stored)
            self._check_not_fewer(stored["replications"])
        elif (self.folder / RESULTS).exists() and not has_checkpoint:
            raise InputError(f"{self.folder} holds a {RESULTS} of unknown origin. {_WAYS_OUT}")
        if not has_checkpoint:
            return
        path = self.folder / CHECKPOINT
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                _check_version(header, path)
                self._check_same(header["study"])
                for name, array in _arrays(progress).items():
                    np.copyto(array, archive[name].reshape(array.shape), casting="no")
                for i, name in enumerate(header["causes"]):
                    progress.sums.causes[..., Cause[name]] = archive[f"causes/{i}"]
        except InputError:
            raise
        except Exception:  # the archive's checksums and the parsers fail in many ways
            raise InputError(
                f"the checkpoint {path} is damaged. Delete that file to run the study again from the start. "
                "Nothing was changed."
            ) from None
        self._check_not_fewer(int(progress.done.max()))

    def save(self, progress: Progress) -> None:
        if not progress.is_whole or not progress.done.any():
            return
        causes = [cause for cause in Cause if progress.sums.causes[..., cause].any()]
        header = {
            "format_version": FORMAT_VERSION,
            "study": self.study,
            "causes": [cause.name for cause in causes],
        }
        arrays = _arrays(progress) | {
            f"causes/{i}": progress.sums.causes[..., c] for i, c in enumerate(causes)
        }
        arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
        content = io.BytesIO()
        np.savez(content, allow_pickle=False, **arrays)
        self.write(CHECKPOINT, content.getvalue())

    def write(self, name: str, content: bytes) -> None:
        partial = self.folder / f".{name}.partial"
        try:
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self.folder / name)
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            raise WriteError.of(self.folder / name, error) from None

    def _check_same(self, stored: dict[str, Any]) -> None:
        # Compared as text, since a known shape of True would equal one of 1.0.
        changed = [
            key
            for key in dict.fromkeys([*self.study, *stored])
            if key not in ("replications", "functions")
            and json.dumps(stored.get(key), sort_keys=True) != json.dumps(self.study.get(key), sort_keys=True)
        ]
        if not changed:
            changed = [
                f"the {name}"
                for name, values in self.study["functions"].items()
                if not _close(values, stored["functions"].get(name), name.startswith(OF_SAMPLES))
            ]
        if changed:
            raise InputError(
                f"{self.folder} holds a different study (it differs in {', '.join(changed)}). {_WAYS_OUT}"
            )

    def _check_not_fewer(self, stored: int) -> None:
        if stored > self.study["replications"]:
            raise InputError(
                f"{self.folder} already holds {stored:,} replications of this study, more than the "
                f"{self.study['replications']:,} asked for. {_WAYS_OUT}"
            )


def read_run(folder: Path) -> dict[str, Any]:
    path = folder / RUN
    try:
        run = json.loads(path.read_text(encoding="utf-8-sig"))
        _check_version(run, path)
        int(run["study"]["replications"])
    except InputError:
        raise
    except OSError as error:
        unfinished = (
            " The study has not finished: run it again to go on." if (folder / CHECKPOINT).exists() else ""
        )
        raise InputError(f"cannot read {path}: {error.strerror}.{unfinished}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged, or is not from a study. Nothing was changed.") from None
    return run


def _check_version(record: dict[str, Any], path: Path) -> None:
    if record["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {record['format_version']}, and this release reads {FORMAT_VERSION}. "
            "Upgrade weibull-jax. Nothing was changed."
        )


def _arrays(progress: Progress) -> dict[str, np.ndarray]:
    tallies = progress.sums.tallies
    return {"done": progress.done} | {
        f"{name}/{part}": getattr(tallies[name], part) for name in tallies for part in Tally._fields
    }


def _close(values: list[float], others: list[float] | None, of_samples: bool) -> bool:
    """Say whether two fingerprints of a user's function agree.

    A function of samples gets more room, since it may call methods whose last digits differ between releases.
    """
    tolerances = (0.0, 3e-6) if of_samples else (1e-10, 1e-13)
    return others is not None and len(values) == len(others) and np.allclose(values, others, *tolerances)
