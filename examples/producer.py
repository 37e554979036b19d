"""Register two made-up meters, publish a day of their readings and ask for a run.

Start a stack with `mhhs up`, then: python examples/producer.py [HOST:PORT]
"""

import sys
from datetime import UTC, date, datetime

from mhhs import Client, Reading

DAY = date(2025, 1, 15)
MIDNIGHT = datetime(2025, 1, 15, tzinfo=UTC)
FIRST_END = datetime(2025, 1, 15, 0, 30, tzinfo=UTC)
WH_EACH_HALF_HOUR = {"1200000000002": 250, "1200000000011": 400}
HOME = {
    "supplier": "ALFA",
    "gsp_group": "_C",
    "market_segment": "S",
    "connection_type": "W",
    "direction": "I",
    "status": "E",
}

client = Client(sys.argv[1] if len(sys.argv) > 1 else None)
client.publish("registrations", [{"mpan": mpan, "effective_from": MIDNIGHT, **HOME} for mpan in WH_EACH_HALF_HOUR])
client.publish_readings(
    Reading(mpan, FIRST_END, [wh] * 48, sent_at=datetime.now(UTC)) for mpan, wh in WH_EACH_HALF_HOUR.items()
)
run = client.run(DAY, "SF")
print(f"{run.settlement_day} {run.run}-{run.number} {run.manifest['status']}")
