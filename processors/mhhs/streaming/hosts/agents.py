"""The Faust application of a runs worker: an agent for each kind of input, and the timers.

Faust shows records of transactions that may yet abort, and can pass over an event whose handler failed. So an agent
takes an event as news that its topic has grown, and has the host read the committed records from the position that is
kept with the state. A timer does the same, in case news is missed. Faust's own offsets count for nothing.
"""

import asyncio
import logging
import threading
import uuid
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import Any

import faust
from faust.auth import Credentials, OAuthCredentials

from mhhs.streaming.hosts.runs import RunsHost
from mhhs.streaming.kafka.cluster import Cluster, Offsets
from mhhs.streaming.kafka.groups import RUNS
from mhhs.streaming.kafka.tokens import Tokens
from mhhs.streaming.settings import OAUTH

Work = Callable[[RunsHost], None]
Dispatch = Callable[[Work], Awaitable[None]]
"""Does work on the host, one piece at a time, if this worker is the one that holds the calendar."""

TICK_S = 0.25
RETENTION_S = 3600.0

DEMAND_CONTROL = ("demand_control", "system_prices")
STANDING_DATA = tuple(name for name in RUNS.reads if name not in (*DEMAND_CONTROL, "calendar"))

_RESTART_S = 1.0
_STOP_S = 1.0
_log = logging.getLogger(__name__)


def application(cluster: Cluster, dispatch: Dispatch, folder: Path) -> faust.App:
    app = _connected_app(cluster, folder)

    def topics(*names: str) -> faust.TopicT:
        return app.topic(*map(cluster.topic, names), key_serializer="raw", value_serializer="raw")

    @app.agent(topics(*STANDING_DATA))
    async def standing_data(stream: faust.StreamT[Any]) -> None:
        """Also the lists of disconnections, and requests for consumption."""
        async for through in _news(cluster, stream):
            await dispatch(partial(RunsHost.take_in, through=through))

    @app.agent(topics(*DEMAND_CONTROL))
    async def demand_control(stream: faust.StreamT[Any]) -> None:
        """Taking in a notice or a price reassesses the events that it bears on."""
        async for through in _news(cluster, stream):
            await dispatch(partial(RunsHost.take_in, through=through))

    @app.agent(topics("calendar"))
    async def calendar(stream: faust.StreamT[Any]) -> None:
        async for through in _news(cluster, stream):
            await dispatch(partial(RunsHost.take_in, through=through))
            await dispatch(RunsHost.open_due_runs)

    @app.agent(topics("partials"))
    async def partials(stream: faust.StreamT[Any]) -> None:
        async for through in _news(cluster, stream):
            await dispatch(partial(RunsHost.finish_runs, through=through))

    @app.timer(TICK_S)  # type: ignore[untyped-decorator]
    async def clock() -> None:
        """While a run is publishing, each tick follows the last at once."""
        has_more = True

        def tick(host: RunsHost) -> None:
            nonlocal has_more
            has_more = host.tick()

        while has_more:
            has_more = False  # a worker on standby does no work
            await dispatch(tick)

    @app.timer(RETENTION_S)  # type: ignore[untyped-decorator]
    async def retention() -> None:
        await dispatch(RunsHost.drop_old_days)

    return app


def run_until(stop: threading.Event, build: Callable[[], faust.App]) -> None:
    """Keep an application running. It holds nothing of value, so one that crashes is replaced.

    The loop is never closed: Faust's thread would still call on it if it was stopped while starting.
    """
    for library in ("aiokafka", "asyncio", "faust", "mode"):  # they say many times a second what the hosts say once
        logging.getLogger(library).setLevel(logging.CRITICAL)
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    loop.run_until_complete(_replace_until(stop, build))


async def _replace_until(stop: threading.Event, build: Callable[[], faust.App]) -> None:
    while not stop.is_set():
        app = build()
        starting = asyncio.ensure_future(app.start())
        while not (stop.is_set() or app.crashed or (starting.done() and starting.exception())):
            await asyncio.sleep(0.1)
        if not stop.is_set():
            _log.warning("the Faust application starts again: %r", app.crash_reason or starting.exception())
            await asyncio.sleep(_RESTART_S)
        starting.cancel()
        await asyncio.wait([asyncio.ensure_future(app.stop())], timeout=_STOP_S)


async def _news(cluster: Cluster, stream: faust.StreamT[Any]) -> AsyncIterator[Offsets]:
    async for event in stream.events():
        message = event.message
        yield {(cluster.name_of(message.topic), message.partition): message.offset + 1}


def _connected_app(cluster: Cluster, folder: Path) -> faust.App:
    """Each application has a group of its own, so that a worker on standby is ready to take over at once."""
    settings = cluster.settings
    folder.mkdir(parents=True, exist_ok=True)
    return faust.App(
        f"{settings.prefix}.agents.{uuid.uuid4().hex}",
        broker=[f"kafka://{address}" for address in settings.brokers],
        broker_credentials=_credentials(cluster),
        broker_commit_interval=86_400.0,
        broker_commit_livelock_soft_timeout=10 * 86_400.0,
        broker_max_poll_records=16,
        broker_max_poll_interval=86_400.0,
        consumer_auto_offset_reset="latest",
        stream_buffer_maxsize=16,
        stream_processing_timeout=86_400.0,
        stream_wait_empty=False,
        table_standby_replicas=0,
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
        datadir=folder / "faust",
        loop=asyncio.get_running_loop(),
    )


def _credentials(cluster: Cluster) -> Credentials | None:
    settings, context = cluster.settings, cluster.settings.tls_context()
    if settings.sasl_mechanism == OAUTH:
        return OAuthCredentials(oauth_cb=Tokens(settings), ssl_context=context)
    if settings.sasl_user:
        return faust.SASLCredentials(
            username=settings.sasl_user,
            password=settings.sasl_password,
            mechanism=settings.sasl_mechanism,
            ssl_context=context,
        )
    return faust.SSLCredentials(context) if context else None
