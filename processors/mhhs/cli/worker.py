"""`mhhs worker`."""

import logging
import os
import signal
from contextlib import nullcontext
from datetime import date
from enum import StrEnum
from typing import Annotated

import typer

from mhhs.cli._service import with_worker_settings
from mhhs.monitoring import logs
from mhhs.monitoring.figures import StackFigures
from mhhs.monitoring.monitor import Monitor
from mhhs.monitoring.server import serve
from mhhs.stack.process import port_is_free
from mhhs.streaming.hosts.worker import Worker
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.layout import check_topics
from mhhs.streaming.kafka.subscribers import keep_subscribers
from mhhs.streaming.operations.live import LiveSource
from mhhs.streaming.settings import Settings

CONSOLE_PORT = 8750


class Role(StrEnum):
    INTAKE = "intake"
    LEDGER = "ledger"
    RUNS = "runs"


@with_worker_settings
def worker(
    role: Annotated[
        list[Role] | None,
        typer.Option(envvar="MHHS_ROLE", case_sensitive=False, help="Repeat for more.", show_default="all"),
    ] = None,
    http_host: Annotated[
        str, typer.Option(envvar="MHHS_HTTP_HOST", help="Any but loopback needs MHHS_CONSOLE_TOKEN.")
    ] = "127.0.0.1",
    http_port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65535,
            envvar="MHHS_HTTP_PORT",
            help="For the console, /health, /ready and /metrics. 0 is any free port.",
            show_default=f"{CONSOLE_PORT} if it is free",
        ),
    ] = None,
    log_json: Annotated[bool, typer.Option(envvar="MHHS_LOG_JSON", help="Log one JSON object a line.")] = False,
    *,
    settings: Settings,
) -> None:
    """Take in readings, keep the ledger and make runs, until stopped. Start more to scale out.

    Example: `mhhs worker --kafka 127.0.0.1:9092 --redis redis://127.0.0.1:6379 --role intake --role ledger`
    """
    roles = [each.value for each in Role if each in (role or Role)]
    monitor = Monitor("+".join(roles))
    logs.configure(log_json, monitor.role)
    cluster = Cluster(settings)
    check_topics(cluster)
    if Role.RUNS in roles:
        keep_subscribers(cluster)
    running = Worker(cluster, roles, monitor)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: running.stop.set())
    if http_port is None:
        http_port = CONSOLE_PORT if Role.RUNS in roles and port_is_free(CONSOLE_PORT) else 0
    with (
        LiveSource(cluster) if Role.RUNS in roles else nullcontext() as source,
        serve(monitor, http_host, http_port, os.environ.get("MHHS_CONSOLE_TOKEN"), source, _live_page) as url,
    ):
        logging.getLogger(__name__).info("serving %s", url)
        running.run()


def _live_page(figures: StackFigures, day: date | None) -> str:
    from mhhs.pages.live import live_page  # Templates and charts are loaded only when somebody looks.

    return live_page(figures, day)
