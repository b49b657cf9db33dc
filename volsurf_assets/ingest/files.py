"""Which files a list of paths stands for."""

from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath

_UNFINISHED = {".part", ".partial", ".crdownload", ".download", ".filepart", ".tmp"}
_DOCUMENTS = {".md", ".rst", ".pdf", ".doc", ".docx", ".ppt", ".pptx", ".html", ".htm", ".log"}
_PICTURES = {".png", ".jpg", ".jpeg", ".gif", ".svg", ".webp", ".bmp", ".ico"}
_CODE = {".py", ".pyc", ".ipynb", ".r", ".sas", ".do", ".sql", ".sh", ".toml", ".yaml", ".yml"}
_BYPRODUCTS = {".ini", ".lnk", ".lock", ".bak", ".crc", ".md5", ".sha256"}
_NOT_DATA = _UNFINISHED | _DOCUMENTS | _PICTURES | _CODE | _BYPRODUCTS
_NOT_DATA_STEMS = {"readme", "license", "licence", "changelog", "thumbs", "_success", "_metadata"}


def find_files(paths: Iterable[Path | str]) -> list[Path]:
    """Each file once: those named, and the data files under those that are folders, sorted.

    A path that does not exist is kept, so that reading it reports it.
    """
    found: list[Path] = []
    for path in map(Path, paths):
        found.extend(_walk(path, set()) if path.is_dir() else [path])
    return list(dict.fromkeys(found))


def may_be_data(path: PurePath) -> bool:
    """False for hidden files, spreadsheets' locks, unfinished downloads, documents and code."""
    return not (
        _is_hidden(path.name)
        or path.suffix.lower() in _NOT_DATA
        or path.stem.lower() in _NOT_DATA_STEMS
    )


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or name.endswith("~") or name == "__MACOSX"


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    # Links may lead in a circle.
    if folder.resolve() in seen:
        return
    seen.add(folder.resolve())
    try:
        entries = sorted((path, path.is_dir(), path.is_file()) for path in folder.iterdir())
    except PermissionError:
        yield folder
        return
    for path, is_folder, is_file in entries:
        if is_folder and not _is_hidden(path.name):
            yield from _walk(path, seen)
        elif is_file and may_be_data(path):
            yield path
