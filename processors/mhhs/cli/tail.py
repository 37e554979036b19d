"""`mhhs tail`."""

import sys
from itertools import islice
from typing import Annotated

import typer

from mhhs.cli._service import with_connection
from mhhs.streaming.client.tail import json_lines, topic_name
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.settings import Settings


@with_connection
def tail(
    topic: Annotated[str, typer.Argument(help="Such as manifests or bm-unit-volumes. See `mhhs topics list`.")],
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Keep waiting for more.")] = False,
    new: Annotated[bool, typer.Option("--new", help="Skip what is there already. Implies --follow.")] = False,
    limit: Annotated[int | None, typer.Option("--limit", "-n", min=1, help="Stop after this many lines.")] = None,
    *,
    settings: Settings,
) -> None:
    """Print a topic's committed messages, decoded, as JSON lines.

    Example: `mhhs tail manifests --follow`
    """
    name = topic_name(topic, settings.prefix)
    for line in islice(json_lines(Cluster(settings), name, follow=follow or new, new=new), limit):
        sys.stdout.buffer.write(line + b"\n")
        if follow or new:
            sys.stdout.buffer.flush()
