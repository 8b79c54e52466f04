"""Fetches data that Debian ships, without root and without touching the system's package lists."""

from __future__ import annotations

import os
import subprocess
import tempfile
from pathlib import Path

from testbed.console import Failure


def cache_folder() -> Path:
    """Where downloads are kept between runs. It is safe to remove."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "delta"
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def download(package: str, *, source: bool = False) -> Path:
    """The folder that holds a package's files, from the mirror that this machine uses."""
    folder = cache_folder() / package
    if folder.exists():
        return folder
    print(f"Downloading Debian's {package} into {folder}", flush=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        files = Path(scratch) / "files"
        files.mkdir()
        options = _private_lists(Path(scratch), "deb-src" if source else "deb")
        _apt_get(*options, "update", cwd=files)
        verb = ["source", "--download-only"] if source else ["download"]
        _apt_get(*options, *verb, package, cwd=files)
        if not folder.exists():
            files.rename(folder)
    return folder


def _private_lists(scratch: Path, kind: str) -> list[str]:
    targets = _apt_get(
        "indextargets", "--no-release-info", "--format", "$(REPO_URI) $(RELEASE)",
        "Created-By: Packages", "Component: main", cwd=scratch,
    )
    releases = sorted({line for line in targets.splitlines() if line.endswith(" bookworm")})
    (scratch / "sources.list").write_text(
        "".join(f"{kind} {release} main\n" for release in releases or targets.splitlines())
    )
    for name in ("lists/partial", "parts", "cache"):
        (scratch / name).mkdir(parents=True)
    return [
        f"-oDir::Etc::SourceList={scratch}/sources.list",
        f"-oDir::Etc::SourceParts={scratch}/parts",
        f"-oDir::State::Lists={scratch}/lists",
        f"-oDir::Cache={scratch}/cache",
        "-oAcquire::Languages=none",
    ]


def _apt_get(*arguments: str, cwd: Path) -> str:
    try:
        run = subprocess.run(["apt-get", "-q", *arguments], cwd=cwd, capture_output=True, text=True)
    except FileNotFoundError as error:
        raise Failure("the star catalogues come from Debian, and need apt-get") from error
    if run.returncode != 0:
        raise Failure(f"apt-get failed; is Debian's mirror reachable?\n{run.stderr.strip()}")
    return run.stdout
