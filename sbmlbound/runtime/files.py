"""Output files: checked before the long work starts, and replaced only by complete ones."""

import contextlib
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

from sbmlbound.kernel.errors import OptionError

PathLike: TypeAlias = str | os.PathLike[str]


PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def ensure_writable(path: PathLike, protect: Iterable[PathLike] = ()) -> None:
    """Raise OptionError unless `write_atomically` could write there. Leave nothing behind."""
    with _reporting(path):
        target = _expand(path)
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            raise OptionError(f"cannot write '{path}': it is a folder\nGive the name of a file.")
        if any(same_file(target, other) for other in protect):
            raise OptionError(f"cannot write '{path}': it is the model's own file\nChoose another name.")
        if target.exists() and not os.access(target, os.W_OK):
            raise OptionError(f"cannot write '{path}': it is read-only\nChoose another name.")
        if not _is_stream(target):
            scratch = _scratch_beside(target.resolve())
            scratch.touch(exist_ok=False)
            scratch.unlink()


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Write text as UTF-8. An existing file keeps its content until the new one is complete."""
    ensure_writable(path)
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    with _reporting(path):
        target = _expand(path)
        if _is_stream(target):
            target.write_bytes(data)
            return
        target = target.resolve()  # so that a link stays a link
        scratch = _scratch_beside(target)
        try:
            with scratch.open("xb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


def make_folder(path: PathLike, how_many: str) -> Path:
    """For certificates."""
    try:
        folder = Path(path).expanduser()
        folder.mkdir(exist_ok=True)
    except (OSError, TypeError, ValueError) as error:
        cause = (getattr(error, "strerror", None) or str(error)).lower()
        raise OptionError(
            f"cannot make the folder '{path}': {cause}\nThe certificates are saved in a folder, {how_many}."
        ) from None
    ensure_writable(folder / "certificate")
    return folder


def same_file(first: PathLike, second: PathLike) -> bool:
    """Whether two paths lead to one file, which need not exist yet."""
    try:
        one, other = _expand(first), _expand(second)
        return one.resolve() == other.resolve() or one.samefile(other)
    except (OSError, ValueError, RuntimeError):
        return False


def _expand(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise OptionError(f"{path!r:.60} is not the name of a file")
    return Path(os.path.expanduser(path))


def _is_stream(target: Path) -> bool:
    """A device or a pipe must be written to, never replaced."""
    return target.exists() and not target.is_file()


def _scratch_beside(target: Path) -> Path:
    return target.with_name(f".sbmlbound-{os.urandom(6).hex()}.part")


@contextlib.contextmanager
def _reporting(path: PathLike) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise OptionError(f"cannot write '{path}': its folder does not exist\nCreate the folder first.") from None
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise OptionError(f"cannot write '{path}': {cause.lower()}\nChoose another place.") from None


def check_outputs(source: object, **paths: PathLike | None) -> None:
    """Refuse files that cannot be written, or that would replace each other or the model. The keywords are flags."""
    origin = getattr(source, "source", source)
    if origin == "-":
        origin = "/dev/stdin"  # which may be the model's file, redirected
    protect = [origin] if isinstance(origin, str | os.PathLike) and os.path.isfile(os.path.expanduser(origin)) else []
    folders = [os.path.dirname(os.path.realpath(os.path.expanduser(file))) for file in protect]
    protect += [os.path.join(folder, name) for folder in folders for name in getattr(source, "linked", ())]
    checked: dict[str, PathLike] = {}
    for option, path in paths.items():
        if path is None:
            continue
        ensure_writable(path, protect)
        if option == "plot" and not os.fspath(path).lower().endswith(PLOT_SUFFIXES):
            raise OptionError(f"cannot tell the format of the plot '{path}'\nEnd its name in .png, .svg or .pdf.")
        for other, earlier in checked.items():
            if same_file(path, earlier):
                raise OptionError(f"--{other} and --{option} both name '{path}'\nGive each a file of its own.")
        checked[option] = path
