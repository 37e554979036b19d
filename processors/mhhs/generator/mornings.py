"""A portfolio as an analyst gets it: a few files each morning."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np
import polars as pl

from mhhs.errors import InputError
from mhhs.generator import market, messages, money, standing
from mhhs.generator.meters import Meters, named
from mhhs.generator.portfolio import Portfolio
from mhhs.rules.days import moment

ONE_IN = 2000
"""Of the meters change supplier each morning, back-dated to the day before last."""


def tables(portfolio: Portfolio, morning: int) -> Iterator[tuple[str, pl.DataFrame]]:
    """The morning after a day brings its readings, shapes and factors, and revisions of the day before."""
    if not 1 <= morning <= portfolio.days:
        raise InputError(f"the morning is {morning}. Give a number from 1 to {portfolio.days:,}.")
    day = portfolio.settled_days[morning - 1]
    if morning == 1:
        yield from standing.undated_tables(portfolio)
        yield from (("registrations", Meters(portfolio, numbers).registrations()) for numbers in portfolio.batches())
    yield "load_shapes", standing.load_shapes(day)
    yield "line_loss_factors", standing.line_loss_factors(portfolio, day)
    yield from money.of_day(portfolio, day) if portfolio.priced else ()
    yield from (("readings", sent.rows()) for sent in messages.first_messages(portfolio, day))
    if morning > 1:
        before, sent_at = portfolio.settled_days[morning - 2], moment(day.end) + timedelta(hours=7)
        for sent in messages.revisions(portfolio, before):
            yield "readings", sent.rows().with_columns(sent_at=sent_at)
        if len(numbers := np.arange(morning % ONE_IN, portfolio.meters, ONE_IN)):
            meters = Meters(portfolio, numbers)
            supplier = named(market.SUPPLIERS, meters.next_supplier())
            changes = {"mpan": meters.mpans(), "effective_from": moment(before.start), "supplier": supplier}
            yield "registrations", pl.DataFrame(changes)
