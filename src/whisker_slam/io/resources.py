"""Finds the robots, worlds and presets that come with the package."""

from functools import cache
from pathlib import Path

from whisker_slam.core.errors import InputError, WhiskerSlamError, suggest

_KINDS = {
    "robot": ("config/robots", ".yaml"),
    "preset": ("config/presets", ".yaml"),
    "world": ("worlds", ".sdf"),
    "object": ("worlds/objects", ".obj"),
    "urdf": ("urdf", ".urdf.xacro"),
    "calibration": ("config/calibration", ".npz"),
}


@cache
def share() -> Path:
    """The folder that holds `config/`, `urdf/` and `worlds/`, in a checkout or an install."""
    for parent in Path(__file__).resolve().parents:
        for folder in (parent / "share" / "whisker_slam", parent):
            if (folder / "config" / "robots").is_dir() and (folder / "worlds").is_dir():
                return folder
    raise WhiskerSlamError("the package's config/ and worlds/ folders are missing; reinstall it")


def names(kind: str) -> list[str]:
    """The built-in names of a `kind`: robot, preset, world, object, urdf or calibration."""
    folder, suffix = _KINDS[kind]
    return sorted(path.name.removesuffix(suffix) for path in (share() / folder).glob(f"*{suffix}"))


def locate(file: str, folder: Path) -> Path:
    """The place of a file named by a path, `package://` or `$(find ...)`, seen from `folder`."""
    if not file.startswith(("package://", "file://", "$(find")):
        return folder / Path(file).expanduser()
    from whisker_slam.io.packages import resolve_uri

    return resolve_uri(file, folder)


def find(kind: str, name_or_file: str) -> Path:
    """The file for a built-in name, or else the user's own file."""
    folder, suffix = _KINDS[kind]
    if name_or_file in names(kind):
        return share() / folder / f"{name_or_file}{suffix}"
    path = locate(name_or_file, Path())
    if path.is_file():
        return path
    objects = names("object") if kind == "world" else []  # An object is a world by itself.
    if name_or_file in objects:
        return find("object", name_or_file)
    hint = suggest(name_or_file, [*names(kind), *objects])
    raise InputError(name_or_file, f"is neither a file nor a built-in {kind}; {hint}")
