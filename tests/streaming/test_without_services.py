import os
import threading

import pytest
from confluent_kafka import KafkaError, KafkaException

from mhhs import InputError, ServiceError, Settings
from mhhs.stack import free_port
from mhhs.streaming.hosts.store_folder import claimed_folder
from mhhs.streaming.kafka.failures import kafka_errors, within
from tests.stack.cases import CASES
from tests.streaming.rig import run_mhhs

FOLDER = CASES / "spring" / "input"


@pytest.mark.parametrize(
    "command",
    [["worker"], ["status"], ["trigger", "2025-01-15", "SF"], ["publish", FOLDER], ["settle", FOLDER, "--out", "out"]],
    ids=lambda command: command[0],
)
@pytest.mark.slow
def test_an_unreachable_broker_is_one_line(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    address = f"127.0.0.1:{free_port()}"
    done = run_mhhs(*command, "--kafka", address)
    [line] = done.stderr.splitlines()
    assert done.returncode == 2 and line.startswith(f"error: cannot reach Kafka at {address}.")
    assert not list(tmp_path.iterdir())


def test_a_flag_wins_over_its_variable_which_wins_over_the_default(monkeypatch):
    for name, value in {"MHHS_KAFKA": "a:1", "MHHS_PREFIX": "b", "MHHS_DIP": "true", "MHHS_KEEP_DAYS": "430"}.items():
        monkeypatch.setenv(name, value)
    assert Settings.from_environment(kafka="c:2", prefix=None) == Settings(
        kafka="c:2", prefix="b", dip=True, keep_days=430
    )


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("MHHS_KAFKA", "localhost", "HOST:PORT"),
        ("MHHS_PREFIX", "../up", "letters, digits"),
        ("MHHS_KEEP_DAYS", "many", "MHHS_KEEP_DAYS cannot be read"),
        ("MHHS_SASL_USER", "ann", "MHHS_SASL_PASSWORD"),
        ("MHHS_SASL_MECHANISM", "OAUTHBEARER", "MHHS_SASL_TOKEN_URL"),
        ("MHHS_SASL_TOKEN_URL", "https://login.example/token", "MHHS_SASL_MECHANISM=OAUTHBEARER"),
        ("MHHS_REDIS", "localhost:6379", "must be a URL"),
        ("MHHS_TLS_CA", "absent.pem", "does not exist"),
    ],
)
def test_an_unusable_setting_is_named(monkeypatch, name, value, cause):
    monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=cause):
        Settings.from_environment()


def test_settings_print_no_secret():
    urls = {"redis": "redis://:s3cret@host:1", "schema_registry": "http://ann:s3cret@host"}
    assert "s3cret" not in repr(Settings(sasl_user="ann", sasl_password="s3cret", redis_password="s3cret", **urls))


def test_being_fenced_within_a_delivery_callback_is_a_failure_to_start_again_from():
    with pytest.raises(ServiceError, match="fenced"), kafka_errors():
        raise SystemError from KafkaException(KafkaError(KafkaError._FENCED, "fenced"))
    with pytest.raises(SystemError), kafka_errors():
        raise SystemError


def test_a_call_that_never_returns_is_given_up_on():
    never = threading.Event()
    with pytest.raises(ServiceError, match="did not answer"):
        within(0.01, never.wait)
    never.set()
    assert within(60, never.wait)


def test_a_store_that_is_held_is_not_shared_and_the_later_copy_outlives_the_other(tmp_path):
    with claimed_folder(tmp_path) as paused, claimed_folder(tmp_path) as successor:
        assert paused != successor
        for folder, written_at in ((paused, 1), (successor, 2)):
            (folder / "store").touch()
            os.utime(folder / "store", (written_at, written_at))
    with claimed_folder(tmp_path) as claimed:
        assert [claimed] == [successor] == list(tmp_path.iterdir())
