"""The product as a user has it: installed by pip into an environment of its own, away from the checkout."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.stack.installation import ROOT, Installation


@pytest.fixture(scope="session")
def repository(tmp_path_factory) -> Path:
    """A git repository of what the checkout would commit, so that changes are tested before they are committed."""
    if not shutil.which("git") or not (ROOT / ".git").exists():
        pytest.skip("needs git, and a git checkout")
    folder = tmp_path_factory.mktemp("repository")
    git = ["git", f"--git-dir={folder / '.git'}", f"--work-tree={ROOT}", "-c", "user.name=t", "-c", "user.email=t@t"]
    subprocess.run(["git", "init", "--quiet", folder], check=True)
    subprocess.run([*git, "add", "--all"], cwd=ROOT, check=True)
    subprocess.run([*git, "commit", "--quiet", "--no-gpg-sign", "--no-verify", "-m", "all"], cwd=ROOT, check=True)
    return folder


@pytest.fixture(scope="session")
def from_git(repository, tmp_path_factory) -> Installation:
    """It has only the libraries that the product declares."""
    installation = Installation(tmp_path_factory.mktemp("from-git"))
    installation.pip_install("--constraint", ROOT / "constraints.txt", f"git+{repository.as_uri()}")
    return installation


@pytest.fixture(scope="session")
def from_wheel(from_git, tmp_path_factory) -> Installation:
    """The wheel is built from the source archive, as for a release. To save time it borrows its libraries."""
    built = tmp_path_factory.mktemp("dist")
    build = [sys.executable, "-m", "hatchling", "build", "--directory", built, "--target"]
    subprocess.run([*build, "sdist"], cwd=ROOT, check=True)
    (archive,) = built.glob("*.tar.gz")
    shutil.unpack_archive(archive, built, filter="data")
    subprocess.run([*build, "wheel"], cwd=built / archive.name.removesuffix(".tar.gz"), check=True)
    installation = Installation(tmp_path_factory.mktemp("from-wheel"))
    installation.pip_install("--no-deps", *built.glob("*.whl"))
    (installation.packages / "libraries.pth").write_text(f"{from_git.packages}\n")
    return installation
