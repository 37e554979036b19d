"""What a delivery to a store prints: what arrived, what ran and what moved."""

from mhhs.reporting.delivery import Delivery
from mhhs.reporting.wording import counted
from mhhs.terminal.printing import say
from mhhs.terminal.summary import print_summary


def print_delivery(delivery: Delivery) -> None:
    if delivery.number is None:
        say("Nothing new: the store has seen every file, and no run is due.", *delivery.notes)
        return
    say(f"Delivery {delivery.number}: {counted(len(delivery.files), 'file')}.")
    print_summary(delivery.report, delivery.notes)
