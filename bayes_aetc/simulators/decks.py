"""What each run finds in its folder: input decks filled from templates, and copied files."""

import os
import shutil
import stat
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bayes_aetc.errors import InputError, ModelError, refusing
from bayes_aetc.simulators.external import fingerprint
from bayes_aetc.simulators.placeholders import Row
from bayes_aetc.text.wide_encodings import wide_encoding

_KEEP_BYTES = "surrogateescape"


class _Template(NamedTuple):
    """Read once, so that an edit cannot reach a running study. Bytes that are not UTF-8, and line
    ends, are written back as they were."""

    text: str
    encoding: str
    mode: int
    fingerprint: str


class Decks:
    """See `Command`. Paths start from `base`."""

    def __init__(self, templates: Any, files: Any, base: Path) -> None:
        if templates is not None and not isinstance(templates, Mapping):
            raise InputError(
                "templates must give each deck's name and its template file, such as "
                f"{{'beam.inp': 'beam.inp.in'}}; got {templates!r:.80}."
            )
        self.given_templates = {
            inside_run(name, "A template's written name"): _path_text(path, "A template")
            for name, path in (templates or {}).items()
        }
        if files is None:
            files = []
        elif isinstance(files, str) or not isinstance(files, Iterable):
            files = [files]
        self.given_files = [_path_text(path, "Each of files") for path in files]
        self._templates = {
            name: _read_template(base / os.path.expanduser(path))
            for name, path in self.given_templates.items()
        }
        self.copied: dict[str, Path] = {}
        for given in self.given_files:
            path = Path(os.path.abspath(base / os.path.expanduser(given)))
            if not path.exists():
                raise InputError(f"files names {given!r}, but there is no {path}.")
            if path.name in self.names:
                raise InputError(f"Two of the run's files would be named {path.name!r}.")
            self.copied[path.name] = path

    @property
    def names(self) -> list[str]:
        return [*self._templates, *self.copied]

    @property
    def texts(self) -> dict[str, str]:
        return {name: template.text for name, template in self._templates.items()}

    def fingerprints(self) -> dict[str, str]:
        templates = {
            f"template of {name}": one.fingerprint for name, one in self._templates.items()
        }
        return templates | {name: fingerprint(path) for name, path in self.copied.items()}

    def write(self, folder: Path, row: Row) -> None:
        """Decks come last, so that one can replace a file in a copied folder."""
        try:
            for name, path in self.copied.items():
                (shutil.copytree if path.is_dir() else shutil.copy)(path, folder / name)
            for name, template in self._templates.items():
                deck = folder / name
                deck.parent.mkdir(parents=True, exist_ok=True)
                deck.unlink(missing_ok=True)
                text = row.filled(template.text, strict=False)
                deck.write_bytes(text.encode(template.encoding, _KEEP_BYTES))
                deck.chmod(template.mode)
        except OSError as error:
            raise ModelError(f"could not be given its files: {error}") from None


def inside_run(name: Any, what: str) -> str:
    path = Path(_path_text(name, what))
    if path.is_absolute() or ".." in path.parts or not path.name:
        raise InputError(
            f"{what} must be a file inside the run's scratch folder, such as 'result.txt', "
            f"so that runs cannot read each other's files; got {str(name)!r}."
        )
    return str(path)


def _path_text(path: Any, what: str) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{what} must be a path; got {path!r:.80}.")
    return str(path)


def _read_template(path: Path) -> _Template:
    with refusing(f"Cannot read the template {path}", OSError, UnicodeError):
        raw, mode = path.read_bytes(), stat.S_IMODE(path.stat().st_mode) | stat.S_IWUSR
        encoding = wide_encoding(raw) or "utf-8"
        return _Template(raw.decode(encoding, _KEEP_BYTES), encoding, mode, fingerprint(path))
