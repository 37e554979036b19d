"""What can be known of the Docker files with no Docker engine."""

import re
import shutil
import subprocess
import sys
import zipfile
from dataclasses import fields

import yaml

from mhhs.stack import jars, kafka
from mhhs.streaming.settings import Settings, variable
from tests.conftest import KAFKA_CONTAINER_SETTINGS
from tests.stack.docker import instructions
from tests.stack.installation import ROOT

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def test_the_broker_is_the_release_that_is_tested_and_keeps_offsets_as_long():
    assert SERVICES["kafka"]["image"] == f"apache/kafka:{jars.KAFKA_VERSION}"
    given = SERVICES["kafka"]["environment"]
    for name, value in kafka.SETTINGS.items():
        if name.startswith(("offsets.", "transaction.", "group.", "auto.")):
            assert given[f"KAFKA_{name.upper().replace('.', '_')}"] == value


def test_the_test_container_can_hold_transactions_on_its_one_broker():
    """Testcontainers sees to the offsets topic, and leaves the transaction log wanting three brokers."""
    for name, value in kafka.SETTINGS.items():
        if name.startswith("transaction.state.log."):
            assert KAFKA_CONTAINER_SETTINGS[f"KAFKA_{name.upper().replace('.', '_')}"] == str(value)


def test_the_workers_variables_are_ones_that_they_read_and_name_the_brokers_listener():
    given = SERVICES["worker"]["environment"] | dict(line.split("=") for line in instructions("ENV"))
    read = {variable(each.name) for each in fields(Settings)}
    read |= set(re.findall(r"MHHS_\w+", (ROOT / "processors/mhhs/cli/worker.py").read_text()))
    assert {name for name in given if name.startswith("MHHS_")} <= read
    assert f"PLAIN://{given['MHHS_KAFKA']}" in SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert SERVICES["worker"]["volumes"] == [f"state:{given['MHHS_STATE_DIR']}"]


def test_the_files_that_the_image_copies_are_enough_to_build_the_package(tmp_path):
    sources = [name for line in instructions("COPY") if "--from" not in line for name in line.split()[:-1]]
    assert {f"!{name}" for name in sources} <= set((ROOT / ".dockerignore").read_text().split())
    for name in sources:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, tmp_path / name)
    subprocess.run([sys.executable, "-m", "hatchling", "build", "--target=wheel"], cwd=tmp_path, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert {"mhhs/cli/worker.py", "mhhs/_contract/topics/catalogue.toml"} <= set(wheel.namelist())
