"""A day on which no readings come, so that every MPAN is defaulted."""

import numpy as np

from bench.harness import Bench, Stopwatch, check, wait_until
from bench.service import Service, service
from mhhs.generator.portfolio import Portfolio
from mhhs.streaming.kafka.reader import read_between


def defaults(bench: Bench, meters: int) -> None:
    """A run that defaults every MPAN, with the workers killed a third of the way through publishing it."""
    _defaulted(bench, Portfolio(meters), dip=False)


def dip_defaults(bench: Bench, meters: int) -> None:
    """The same, with DIP messages."""
    _defaulted(bench, Portfolio(meters), dip=True)


def _defaulted(bench: Bench, portfolio: Portfolio, dip: bool) -> None:
    bench.require_disk(portfolio.meters * (2000 if dip else 800) / 1e9)
    with service(bench, MHHS_DIP=str(int(dip))) as ours:
        ours.register(portfolio)
        with ours.memory() as memory:
            published, watch = ours.trigger(portfolio.last_day, "SF"), Stopwatch()
            ours.topics.release()
            place = ("defaults", 0)
            wait_until(lambda: ours.cluster.ends([place])[place] > portfolio.meters // 3, *ours.workers)
            for worker in ours.workers:
                worker.kill()
            check("a manifest before the crash", published(), None)
            ours.start()
            wait_until(published, *ours.workers)
            bench.record("trigger to manifest, with the crash", "s", watch.read().seconds)
        bench.record("peak memory of all workers", "MB", memory.peak_mb)
        manifest = published().manifest
        defaulted = bench.record("MPANs defaulted", "", manifest["control_totals"][0]["defaulted"])
        mpans = np.concatenate(
            [np.array([int(each.key()[-13:]) for each in batch]) for batch in _all(ours, "defaults")]
        )
        check("the defaults, and their MPANs", (len(mpans), len(np.unique(mpans))), (defaulted, defaulted))
        for name in ("defaults", "dip_out")[: 1 + dip]:
            bench.record(f"the {name} topic", "bytes an MPAN", bench.topic_bytes(ours.topics.name(name)) / defaulted)
        if dip:
            suppliers = published().report("bm_unit_volumes")["supplier"].unique()
            keys = {f"{supplier}/IF-013".encode() for supplier in suppliers}
            bodies = (each.value() for batch in _all(ours, "dip_out") for each in batch if each.key() in keys)
            check("the IF-013s to suppliers", sum(body.count(b'"MPANCore"') for body in bodies), defaulted)


def _all(ours: Service, name: str):
    places = ours.cluster.places(name)
    return read_between(
        ours.cluster,
        ours.cluster.starts(places),
        ours.cluster.stable_ends(places),
        200 if name == "dip_out" else 10_000,
    )
