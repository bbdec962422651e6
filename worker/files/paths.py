"""From the paths, folders and patterns on a command line to files, and from a file's name to its kind."""

import glob
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from schemas.errors import DriftbandError
from worker.files.streams import open_bytes

TABLE_SUFFIXES = (".csv", ".tsv")
MESSAGE_SUFFIXES = (".jsonl", ".ndjson", ".json", ".lp", ".influx")
PARQUET_SUFFIXES = (".parquet", ".pq")
PROMETHEUS_SUFFIXES = (".prom", ".om")
_SUFFIXES = TABLE_SUFFIXES + MESSAGE_SUFFIXES + PARQUET_SUFFIXES + PROMETHEUS_SUFFIXES
COLLECTD_NAME = re.compile(r"(?P<type>\w+)(?:-(?P<instance>.+))?-\d{4}-\d\d-\d\d(?:\.gz)?")
_LOG_SUFFIXES = (".log", ".txt", ".out")
_TOOL_HEADER = re.compile(
    rb"^# TYPE \S+ \w+\s*$|# ?(Date +)?(Time +)?(gpu|Entity)  +\w|(temperature|utilization)\.gpu( \[%\])?\s*(,|$)", re.M
)
_HEAD_BYTES = 2**16
"""Room for the first message of a JSON file to come to its samples."""
_SAMPLE_KEYS = re.compile(rb'"(value|values|fields|resourceMetrics|resultType|errorType)"\s*:')


def find_files(arguments: Iterable[str | Path]) -> list[Path]:
    """Expand folders and patterns, in name order, each file once. Raises DriftbandError when one gives nothing."""
    files: dict[Path, Path] = {}
    for argument in arguments:
        for file in _expand(Path(argument).expanduser()):
            files.setdefault(file.resolve(), file)
    return list(files.values())


def suffix_of(path: Path) -> str:
    """Return the extension that tells the kind: `.csv` for `a.train.CSV.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def stem_of(path: Path) -> str:
    """Return the name without its extensions: `a.train` for `a.train.csv.gz`."""
    name = path.stem if path.suffix.lower() == ".gz" else path.name
    return Path(name).stem if suffix_of(path) in (*_SUFFIXES, ".txt") else name


def _expand(path: Path) -> list[Path]:
    if path.is_dir():
        return _in_folder(path)
    if path.exists():
        return [path]
    matches = sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207 (Path.glob takes no absolute pattern)
    files = [file for match in matches for file in (_known_files(match) if match.is_dir() else [match])]
    if not files:
        raise DriftbandError(f"No file is named or matches {path}. Check the path.")
    return files


def _in_folder(folder: Path) -> list[Path]:
    files = _known_files(folder)
    if not files:
        raise DriftbandError(
            f"The folder {folder} has no {', '.join(_SUFFIXES)} file or known log. Name the files themselves."
        )
    return files


def _known_files(folder: Path) -> list[Path]:
    visible = (file for file in folder.rglob("*") if not any(p.startswith(".") for p in file.relative_to(folder).parts))
    return sorted(file for file in visible if file.is_file() and is_known_file(file))


def is_known_file(file: Path) -> bool:
    """A folder of data often has other JSON and other logs in it, so these must start as a known kind does."""
    is_json = file.suffix.lower() == ".json"
    if suffix_of(file) in _SUFFIXES and not is_json:
        return True
    if not (is_json or suffix_of(file) in _LOG_SUFFIXES or COLLECTD_NAME.fullmatch(file.name)):
        return False
    try:
        with open_bytes(file) as stream:
            head = stream.read(_HEAD_BYTES).replace(b"\0", b"")
    except DriftbandError:
        return is_json  # Reading it will say what is wrong.
    if is_json:
        return bool(_SAMPLE_KEYS.search(head))
    return (
        bool(_TOOL_HEADER.search(head, 0, 1024)) if suffix_of(file) in _LOG_SUFFIXES else b"epoch" in head[:16].lower()
    )


def allow_open_files(count: int) -> None:
    """Files that cover the same time are open together, and the usual soft limit is as low as 256."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft + count if hard < 0 else min(soft + count, hard), hard))
