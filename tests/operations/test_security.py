"""One broker that wants TLS, a certificate and a login, and allows only what docs/security.md lists."""

import re
import sys
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path
from urllib.parse import quote
from urllib.request import urlopen

import pytest
from confluent_kafka.admin import AdminClient, ScramCredentialInfo, ScramMechanism, UserScramCredentialUpsertion

from mhhs import Client
from mhhs.analysis.audit import audit
from mhhs.analysis.source import RunPattern
from mhhs.errors import InputError
from mhhs.generator.portfolio import Portfolio
from mhhs.stack import Child, LocalKafka, LocalRedis
from mhhs.streaming.client.publisher import Publisher
from mhhs.streaming.client.remote import Remote
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.layout import check_topics, create_topics
from mhhs.streaming.kafka.topic_settings import change_setting
from mhhs.streaming.kafka.trimming import trim_inputs
from mhhs.streaming.kafka.writer import RecordBatch, Writer
from mhhs.streaming.operations.backup import back_up
from mhhs.streaming.operations.dead_letters import Resubmitter, dead_letters
from mhhs.streaming.operations.restore import restore
from mhhs.streaming.operations.status import stack_status
from mhhs.streaming.settings import Settings
from tests.conftest import available
from tests.generator.steps import history
from tests.operations.acls import documented_acls
from tests.operations.playing import snapshot
from tests.operations.token_endpoint import token_endpoint
from tests.streaming.rig import PATIENCE_SECONDS, ROOT, Rig, delete_topics, environment, run_mhhs

pytestmark = pytest.mark.kafka

ROLES = ("sender", "subscriber", "intake", "ledger", "runs", "analyst", "operator")
SECRET = "0pen-sesame"
REDIS_PASSWORD = f"{SECRET}/@#"


@pytest.fixture(scope="module")
def broker(certificate, tmp_path_factory):
    pem, key = (path.read_text() for path in certificate)
    plain = "org.apache.kafka.common.security.plain.PlainLoginModule required {};"
    users = plain.format(" ".join(f'user_{role}="{SECRET}-{role}"' for role in ROLES))
    scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
    settings = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",  # the broker itself, and these tests' set-up
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
        "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": (
            "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required "
            'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="kafka";'
        ),
        "listener.name.sasl_ssl.plain.sasl.jaas.config": users,
        "listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config": scram,
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": scram,
        "listener.name.ssl.ssl.client.auth": "required",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.certificate.chain": pem,
        "ssl.keystore.key": key,
        "ssl.truststore.type": "PEM",
        "ssl.truststore.certificates": pem,
    }
    folder = tmp_path_factory.mktemp("secured")
    server = available(LocalKafka, folder, secure_protocols=("SASL_SSL", "SSL"), settings=settings, brief=True)
    server.start()
    admin = AdminClient({"bootstrap.servers": server.address})
    for mechanism in (ScramMechanism.SCRAM_SHA_256, ScramMechanism.SCRAM_SHA_512):
        login = UserScramCredentialUpsertion("runs", ScramCredentialInfo(mechanism, 4096), f"{SECRET}-runs".encode())
        admin.alter_user_scram_credentials([login])["runs"].result()
    roles = {role: role for role in ROLES} | {"CN=localhost": "runs"}
    acls = {*documented_acls("mhhs", roles), *documented_acls("again", {"operator": "operator"})}
    for answer in admin.create_acls(list(acls)).values():
        answer.result()
    del admin
    yield server
    server.kill()


@pytest.fixture(scope="module")
def secured_redis(certificate, tmp_path_factory):
    with available(LocalRedis, tmp_path_factory.mktemp("redis"), password=REDIS_PASSWORD, tls=certificate) as server:
        yield server


@pytest.fixture(scope="module")
def as_role(broker, secured_redis, certificate):
    redis = f"rediss://127.0.0.1:{secured_redis.port}?ssl_ca_certs={quote(str(certificate[0]))}"

    def settings(role: str, **others) -> Settings:
        login = {"kafka": broker.address_of("SASL_SSL"), "sasl_user": role, "sasl_password": f"{SECRET}-{role}"}
        return Settings(**login | {"tls_ca": certificate[0], "redis": redis, "redis_password": REDIS_PASSWORD} | others)

    create_topics(Cluster(settings("operator")))
    return settings


@pytest.fixture(scope="module")
def oauth():
    with token_endpoint({role: f"{SECRET}-{role}" for role in ROLES}) as url:
        extras = {"sasl_scope": "kafka other", "sasl_extensions": "logicalCluster=lkc-1,identityPoolId=pool-1"}
        yield {"sasl_mechanism": "OAUTHBEARER", "sasl_token_url": url, **extras}


def test_each_role_does_its_work_with_the_documented_acls_and_no_secret_is_written(as_role, oauth, tmp_path):
    with Rig(as_role("operator", dip=True), tmp_path) as rig:
        workers = [
            rig.add_worker(role, sasl_user=role, sasl_password=f"{SECRET}-{role}", **login)
            for role, login in (("intake", {}), ("ledger", {}), ("runs", oauth))
        ]
        rig.wait_until(lambda: all(worker.at_work for worker in workers))
        sender = Cluster(as_role("sender"))
        Writer(sender).send(RecordBatch(name, [None], [b"garbage"]) for name in ("readings", "load_shapes"))
        for step in history(Portfolio(300, date(2022, 1, 10), disconnected=20)):
            Publisher(sender, paced=False).publish(step.name, step.frame)
        rig.wait_until(lambda: rig.records("manifests"))

        (run,) = Client(as_role("subscriber")).runs("billing", wait_s=0)
        assert run.completed and len(run.report("bm_unit_volumes")) and rig.records("dip_out")
        assert stack_status(Cluster(as_role("analyst"))).dead_letters == 2
        assert audit(Remote(as_role("analyst")).source().run(RunPattern())).confirmed
        rig.wait_until(lambda: "2022-01-10" in console_page(workers[2].url))

        snapshot(rig), snapshot(rig)
        trim_inputs(Cluster(as_role("runs")), datetime.now(UTC))
        Resubmitter(rig.cluster).send(next(dead_letters(rig.cluster)))
        back_up(rig.cluster, tmp_path / "backup")
        restore(Cluster(as_role("operator", prefix="again")), tmp_path / "backup")
        assert all(worker.running for worker in workers)

    assert not re.search("authoriz|refused", rig.whole_logs(), re.IGNORECASE)
    written = [record.value() or b"" for record in rig.records("manifests")]
    written += [file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()]
    assert not any(SECRET.encode() in data for data in written)


def console_page(url: str) -> str:
    with urlopen(url) as page:
        return page.read().decode()


def test_a_sender_cannot_write_to_the_ledger_or_read_the_results(as_role):
    with pytest.raises(InputError, match="Check the settings, and this user's ACLs"):
        Writer(Cluster(as_role("sender"))).send([RecordBatch("ledger", [None], [b"x"], 0)])
    with pytest.raises(InputError, match="Check the settings, and this user's ACLs"):
        next(Client(as_role("sender")).runs(wait_s=PATIENCE_SECONDS))


@pytest.mark.parametrize("login", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "certificate"])
def test_both_clients_log_in(as_role, broker, certificate, oauth, tmp_path, login):
    """A worker's timer would hide a Faust that had not logged in, so this waits for an agent to be handed an event."""
    if login == "certificate":
        identity = {"kafka": broker.address_of("SSL"), "tls_certificate": certificate[0], "tls_key": certificate[1]}
        settings = as_role("runs", sasl_user=None, **identity)
    else:
        settings = as_role("runs", **oauth if login == "OAUTHBEARER" else {"sasl_mechanism": login})
    command = [sys.executable, "-m", "tests.operations.first_event"]
    variables = environment(replace(settings, state_dir=tmp_path))
    listener = Child("Faust", command, tmp_path / "log", variables, folder=ROOT)
    sender = Writer(Cluster(as_role("sender")))

    def heard() -> bool:
        sender.send([RecordBatch("system_prices", [None], [b"news"])])
        return "news of system_prices" in listener.output()

    listener.start()
    listener.wait_until(heard, PATIENCE_SECONDS)
    listener.kill()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"sasl_password": f"{SECRET}-wrong"}, "cannot log in to Kafka"),
        ({"tls_ca": None, "tls": True}, "cannot log in to Kafka.*certificate verify failed"),
        ({"tls_ca": None}, "TLS and SASL"),
        ({"tls_ca": Path(__file__)}, "ssl.ca.location"),
        ({"redis_password": f"{SECRET}-wrong"}, "Redis refused the login"),
    ],
)
def test_a_wrong_login_is_one_line_without_the_secret(as_role, tmp_path, mistake, message):
    done = run_mhhs("worker", "--role=runs", "--http-port=0", settings=as_role("runs", state_dir=tmp_path, **mistake))
    assert done.returncode == 2 and re.search(message, done.stderr.splitlines()[-1]), done.stderr
    assert SECRET not in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize("mistake", [{"sasl_password": f"{SECRET}-wrong"}, {"sasl_scope": "other"}])
def test_a_token_that_is_not_given_or_not_accepted_is_a_refused_login(as_role, oauth, mistake):
    with pytest.raises(InputError, match="cannot log in to Kafka") as refusal:
        Cluster(as_role("runs", **oauth | mistake))
    assert SECRET not in str(refusal.value)


def test_a_worker_that_may_not_mend_or_make_a_topic_says_who_can(as_role):
    operator, worker = Cluster(as_role("operator")), Cluster(as_role("ledger"))
    change_setting(operator, ["snapshots"], "retention.ms", "604800000")
    with pytest.raises(InputError, match=r"relies on retention.ms=-1 on mhhs.snapshots.*Run `mhhs topics create`"):
        check_topics(worker)
    delete_topics(operator, "subscriptions")
    with pytest.raises(InputError, match=r"refused to make the topic mhhs.subscriptions.*Run `mhhs topics create`"):
        check_topics(worker)
    create_topics(operator)
    check_topics(worker)
