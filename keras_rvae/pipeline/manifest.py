"""A line of JSON for each file of a run. Whoever ends a file appends its line, so a kill loses none."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from keras_rvae.media.jobs import Outcome
from keras_rvae.media.stream import StrPath
from keras_rvae.support.atomic import atomic_path

OTHER_SETTINGS = "was made with other settings"

_START = b'{"source": '

Entries = dict[tuple[str, str], dict[str, Any]]


class Manifest:
    def __init__(self, path: StrPath, settings: dict[str, Any]) -> None:
        self._path, self._settings = Path(path).absolute(), settings

    def opened(self, jobs: list[Outcome]) -> list[Outcome]:
        """The jobs, of which the skipped ones have what an earlier run wrote of them."""
        if os.path.realpath(self._path) in (os.path.realpath(end) for job in jobs for end in _key(job)):
            raise ValueError(f"the manifest {self._path} is also an input or an output: name another file")
        self._rewrite((entries := self._read()).values())
        return [self._recalled(job, entries.get(_key(job), {})) if job.status == "skipped" else job for job in jobs]

    def append(self, outcome: Outcome) -> None:
        with open(self._path, "ab", buffering=0) as file:
            file.write(_line(self._entry(outcome)))

    def close(self, outcomes: list[Outcome]) -> None:
        """Leave one line for each file. That of a skipped one stays as it was written."""
        entries = self._read()
        entries |= {
            _key(job): self._entry(job) for job in outcomes if job.status != "skipped" or _key(job) not in entries
        }
        self._rewrite(entries[key] for key in sorted(entries))

    def _read(self) -> Entries:
        """The last line of each source and destination. One that a kill has cut short is dropped."""
        entries = {}
        for line in self._path.read_bytes().splitlines() if self._path.is_file() else ():
            try:
                entry = json.loads(line)
                entries[entry["source"], entry["destination"]] = entry
            except (ValueError, KeyError, TypeError) as error:
                if not (isinstance(error, ValueError) and _START.startswith(line[: len(_START)].strip(b"\0"))):
                    raise ValueError(
                        f"{self._path} is not a manifest, and is left as it is: name another file"
                    ) from None
        return entries

    def _rewrite(self, entries: Iterable[dict[str, Any]]) -> None:
        with atomic_path(self._path) as partial, open(partial, "wb") as file:
            file.writelines(map(_line, entries))

    def _entry(self, outcome: Outcome) -> dict[str, Any]:
        """Nothing tells the settings of an output that was skipped."""
        return dict(zip(("source", "destination"), _key(outcome), strict=True)) | {
            "status": outcome.status,
            "message": outcome.message,
            "settings": None if outcome.status == "skipped" else self._settings,
            "findings": outcome.findings,
        }

    def _recalled(self, job: Outcome, entry: dict[str, Any]) -> Outcome:
        if not entry.get("findings"):
            return job
        before = entry.get("settings") or self._settings
        names = [name for name in self._settings | before if before.get(name) != self._settings.get(name)]
        others = ", ".join(f"{name}={before.get(name)}" for name in names)
        return job.ended("skipped", job.message + f", and {OTHER_SETTINGS}: {others}" * bool(names), entry["findings"])


def _key(job: Outcome) -> tuple[str, str]:
    return os.path.abspath(job.source), os.path.abspath(job.destination)


def _line(entry: dict[str, Any]) -> bytes:
    return json.dumps(entry).encode() + b"\n"
