"""Print each supplier's import for every run that has completed since this last ran.

With a stack running: python examples/consumer.py [HOST:PORT]
"""

import sys

import polars as pl

from mhhs import Client

client = Client(sys.argv[1] if len(sys.argv) > 1 else None)

# Leave out wait_s to go on waiting for runs. A crash here repeats the run in hand, so key what you store by the run.
for run in client.runs("example", wait_s=1):
    if not run.completed:
        continue
    imports = run.report("bm_unit_volumes").filter(component="C", quantity="AI")
    day_wh = pl.col("periods").list.eval(pl.element().struct.field("wh")).list.sum()
    for supplier, wh in imports.group_by("supplier").agg(day_wh.sum()).sort("supplier").iter_rows():
        print(f"{run.settlement_day} {run.run}-{run.number} {supplier} {wh} Wh")
