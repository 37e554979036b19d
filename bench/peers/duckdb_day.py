"""A day's latest values, joined and summed by DuckDB: `python duckdb_day.py FOLDER csv|parquet OUT.csv`."""

import json
import sys
import time

import duckdb

QUERY = """
CREATE TEMP TABLE registered AS
SELECT mpan, any_value(data_service) AS data_service,
       arg_max(supplier, effective_from) AS supplier, any_value(gsp_group) AS gsp_group,
       any_value(distributor) AS distributor, any_value(llf_id) AS llf_id,
       any_value(market_segment || connection_type || direction) AS class
FROM registrations GROUP BY ALL;

CREATE TEMP TABLE kinds AS
SELECT (row_number() OVER ())::INTEGER AS kind, *
FROM (SELECT DISTINCT gsp_group, supplier, class, distributor, llf_id FROM registered);

CREATE TEMP TABLE meters AS
SELECT mpan, data_service, kind, if(is_revised, row_number() OVER (), 0)::INTEGER AS revised
FROM registered JOIN kinds USING (gsp_group, supplier, class, distributor, llf_id)
JOIN (SELECT mpan, min(sent_at) < max(sent_at) AS is_revised FROM sent GROUP BY mpan) USING (mpan);

CREATE TABLE volumes AS
WITH summed AS (  -- an MPAN that sent once goes straight into its kind's sum
    SELECT kind, period_end, revised, if(revised > 0, sent_at, NULL) AS sent_at, sum(kwh) AS kwh, count(*) AS mpans
    FROM sent JOIN meters USING (mpan) WHERE sender = data_service AND kwh BETWEEN 0 AND 1000000 GROUP BY ALL
), latest AS (
    SELECT kind, period_end, kwh, mpans FROM summed WHERE revised = 0
    UNION ALL
    SELECT kind, period_end, arg_max(kwh, sent_at), 1 FROM summed WHERE revised > 0 GROUP BY kind, period_end, revised
), factors AS (
    SELECT distributor, llf_id, period, factor::DECIMAL(9, 3) AS factor,
           timezone('UTC', settlement_day + to_minutes(30 * period)) AS period_end
    FROM line_loss_factors
)
SELECT gsp_group, supplier, class, period, sum(kwh) AS kwh, sum(kwh * (factor - 1)) AS losses_kwh, sum(mpans) AS mpans
FROM latest JOIN kinds USING (kind) JOIN factors USING (distributor, llf_id, period_end) GROUP BY ALL
"""
SENT = "SELECT mpan, sender, period_end, kwh, sent_at FROM readings"
"""It is read twice, so CSV is first parsed into a table."""
CSV_OPTIONS = {
    "readings": {"dtype": {"kwh": "DECIMAL(18,3)"}},
    "registrations": {"dtype": {"llf_id": "VARCHAR"}, "union_by_name": True},
    "line_loss_factors": {"dtype": {"llf_id": "VARCHAR", "factor": "DECIMAL(9,3)"}},
}


def main(folder: str, file_format: str, out: str) -> None:
    database = duckdb.connect(config={"preserve_insertion_order": False, "temp_directory": f"{out}.spill"})
    started = time.perf_counter()
    for table, options in CSV_OPTIONS.items():
        files = f"{folder}/{table}/*.{file_format}"
        if file_format == "csv":
            database.read_csv(files, **options).create_view(table)
        else:
            database.read_parquet(files, union_by_name=table == "registrations").create_view(table)
    database.execute(f"CREATE TEMP {'TABLE' if file_format == 'csv' else 'VIEW'} sent AS {SENT}")
    database.execute(QUERY)
    database.table("volumes").write_csv(out)
    seconds = time.perf_counter() - started
    [(kwh, values)] = database.sql("SELECT sum(kwh), sum(mpans) FROM volumes").fetchall()
    print(json.dumps({"seconds": seconds, "held_wh": int(1000 * kwh), "held_values": values}))


if __name__ == "__main__":
    main(*sys.argv[1:])
