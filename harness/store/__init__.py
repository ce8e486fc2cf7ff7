"""The store: a SQLite ledger, and the files of each run."""
