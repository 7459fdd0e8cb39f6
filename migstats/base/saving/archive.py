"""The saved format: a zip file of one JSON manifest and numpy arrays, with nothing pickled."""

from __future__ import annotations

import hashlib
import json
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from ..._support.errors import InputError
from ..._support.files import FilePath, replacing
from ..._support.limits import check_memory
from ..._support.warnings import recording
from ...tables.table import SUFFIXES
from .encoding import Writer, decode
from .upgrades import UPGRADES

FORMAT_VERSION = 2
_MANIFEST = "migstats.json"
Reader = Callable[[dict[str, Any], Mapping[str, Any]], Any]
_READERS: dict[str, Reader] = {}


def reads(kind: str) -> Callable[[Reader], Reader]:
    """Mark the function that turns a record of this kind back into results."""
    return lambda reader: _READERS.setdefault(kind, reader)


def _reader_of(kind: str) -> Reader | None:
    if kind not in _READERS:
        # A family registers its readers when it is first imported.
        import_module("migstats._api")
    return _READERS.get(kind)


def _digest(manifest: dict[str, Any], archive: zipfile.ZipFile) -> str:
    """A zip's own checksums are renewed by any program that edits it; this one is not."""
    arrays = sorted((x.filename, x.CRC) for x in archive.infolist() if x.filename.endswith(".npy"))
    content = json.dumps([manifest["kind"], manifest["state"], arrays], sort_keys=True)
    return hashlib.sha256(content.encode()).hexdigest()


def _write(stream: IO[bytes], kind: str, state: dict[str, Any]) -> None:
    """Nothing reaches the stream until it has been read back."""
    with tempfile.SpooledTemporaryFile(1 << 26) as draft:
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            content = Writer(archive).encode(state)
            manifest = {"format_version": FORMAT_VERSION, "kind": kind, "state": content}
            manifest["digest"] = _digest(manifest, archive)
            archive.writestr(_MANIFEST, json.dumps(manifest))
        try:
            with zipfile.ZipFile(draft) as archive, recording():
                restored = decode(json.loads(archive.read(_MANIFEST))["state"], archive)
                reader = _reader_of(kind)
                assert reader is not None
                reader(restored, {})
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(
                f"These results could not be opened again ({error}), so nothing is saved. Use "
                "text, numbers or dates as labels."
            ) from error
        draft.seek(0)
        shutil.copyfileobj(draft, stream)


def save(path: FilePath | IO[bytes], kind: str, state: dict[str, Any]) -> None:
    if hasattr(path, "write"):
        _write(path, kind, state)  # type: ignore[arg-type]
        return
    if Path(path).suffix.lower() in SUFFIXES:
        raise InputError(
            f"save() stores results for migstats.load, and {path} is named like a table. Use "
            "summary().save(...) for a table, or end the name in .zip."
        )
    with replacing(path) as stream:
        _write(stream, kind, state)


def _unpacked_size(archive: zipfile.ZipFile) -> int:
    # Deflate cannot shrink anything more than 1,032 times.
    if any(x.file_size > 1032 * x.compress_size + 1000 for x in archive.infolist()):
        raise InputError("A member is not of the size that it states.")
    return sum(x.file_size for x in archive.infolist())


def _read(stream: IO[bytes], name: object, namespace: Mapping[str, Any]) -> Any:
    damaged = InputError(
        f"{name} is not a file of migstats results, or it is damaged. Write one with "
        "results.save(path)."
    )
    # Libraries and constructors report damage in every way; users need one.
    try:
        archive = zipfile.ZipFile(stream)
        size = _unpacked_size(archive)
    except Exception as error:
        raise damaged from error
    check_memory(2 * size, f"Opening {name}", "Unless it is damaged, open it on a larger machine.")
    intact = decoded = False
    try:
        manifest = json.loads(archive.read(_MANIFEST))
        version = manifest["format_version"]
        kind = manifest["kind"]
        reader = _reader_of(kind)
        if version <= FORMAT_VERSION and reader is not None:
            # Format 1 has no digest.
            intact = manifest.get("digest") == _digest(manifest, archive)
            if version < 1 or not (intact or (version == 1 and len(manifest) == 3)):
                raise InputError("Its content is not what was saved.")
            state = decode(manifest["state"], archive)
            decoded = True
            for older in range(version, FORMAT_VERSION):
                state = UPGRADES[older](state)
            return reader(state, namespace)
    except Exception as error:
        if intact and (decoded or isinstance(error, MemoryError)):
            raise
        raise damaged from error
    raise InputError(
        f"{name} was saved by a later migstats (format {version}, {kind!r}), or it is damaged; "
        f"this one reads formats up to {FORMAT_VERSION}. Upgrade migstats."
    )


def load(path: FilePath | IO[bytes], namespace: Mapping[str, Any] | None = None) -> Any:
    """Open results written by their ``save`` method.

    Parameters
    ----------
    path : str, path or binary file
        The saved file.
    namespace : mapping, optional
        Functions of your own that the formula calls, by name. Only prediction on new data
        needs them.

    Returns
    -------
    results
        The results as they were saved. Nothing is refitted.

    Notes
    -----
    The file holds plain data, and opening it runs no code. Its formula is Python code, however,
    which ``predict`` and the coefficients of a log-linear model evaluate: use files you trust.

    Examples
    --------
    >>> import numpy as np
    >>> import migstats as ms
    >>> data = ms.datasets.canada_1971.load_pandas().data
    >>> formula = "migrants ~ np.log(distance) | origin + destination"
    >>> results = ms.GravityModel.from_formula(formula, data).fit()
    >>> results.save("canada.zip")
    >>> print(f"{ms.load('canada.zip').params.iloc[0]:.3f}")
    -1.052
    """
    source: Any = path
    with (
        nullcontext(source)
        if hasattr(path, "read")
        else Path(source).expanduser().open("rb") as stream
    ):
        return _read(stream, path, namespace or {})
