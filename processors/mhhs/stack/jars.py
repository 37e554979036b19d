"""Java, and the jars of Apache Kafka, which Maven resolves once into a cache folder."""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from filelock import FileLock

from mhhs.errors import ServiceError

KAFKA_VERSION = "4.1.1"
JAVA_NEEDED = 17

_COPY_DEPENDENCIES = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
_PROJECT = f"""\
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>mhhs</groupId><artifactId>local-kafka</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>{KAFKA_VERSION}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
"""
_INSTALL_JAVA = "Install it with `apt-get install default-jre-headless` or `brew install openjdk`"
_INSTALL_MAVEN = "Install it with `apt-get install maven` or `brew install maven`"


def java() -> str:
    """The `java` of JAVA_HOME, else the one on the PATH, if it is new enough for Kafka."""
    home = os.environ.get("JAVA_HOME")
    found = (home and shutil.which("java", path=Path(home, "bin"))) or shutil.which("java")
    banner = subprocess.run([found, "-version"], capture_output=True, text=True).stderr if found else ""
    version = re.search(r'version "(?:1\.)?(\d+)', banner)
    if not found or not version:
        raise ServiceError(f"Kafka needs Java {JAVA_NEEDED} or later, and none was found. {_INSTALL_JAVA}.")
    if int(version[1]) < JAVA_NEEDED:
        raise ServiceError(
            f"Kafka needs Java {JAVA_NEEDED} or later, and {found} is Java {version[1]}. {_INSTALL_JAVA}, "
            "or set JAVA_HOME."
        )
    return found


def jar_folder() -> Path:
    """Where the jars are kept. It exists only when it holds all of them."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("MHHS_CACHE") or user_cache / "mhhs").absolute() / f"kafka-{KAFKA_VERSION}"


def class_path() -> str:
    folder = jar_folder()
    if not folder.is_dir():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(folder.parent / "fetching.lock"):  # two Mavens can spoil each other's downloads
            if not folder.is_dir():
                _fetch(folder)
    return str(folder / "*")


def _fetch(folder: Path) -> None:
    maven = shutil.which("mvn")
    if not maven:
        raise ServiceError(f"Maven fetches Kafka on the first start, and `mvn` was not found. {_INSTALL_MAVEN}.")
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        Path(scratch, "pom.xml").write_text(_PROJECT, encoding="utf-8")
        command = [maven, "--batch-mode", "--quiet", _COPY_DEPENDENCIES, "-DoutputDirectory=jars"]
        done = subprocess.run(command, cwd=scratch, stdin=subprocess.DEVNULL, capture_output=True, text=True)
        if done.returncode:
            said = (done.stdout + done.stderr).strip().splitlines() or ["no output"]
            cause = next((line for line in said if "ERROR" in line), said[0])
            raise ServiceError(f"Maven could not fetch Kafka {KAFKA_VERSION}. Check the network. It said: {cause}")
        Path(scratch, "jars").rename(folder)
