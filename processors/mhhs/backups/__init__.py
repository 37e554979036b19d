"""A backup's folder, which is the same for a store and for a stack.

```text
backup.json     the index, which is written last and names all the rest
ledger/0/       each ledger partition's pieces
rows/           the run state, and a store's other tables, in chunks
results/        a store's Parquet files
topics/         a stack's records, in segments
```

Each file is named by its SHA-256 and never changes, so a later backup into the folder adds only what is new.
"""
