"""The database: every table and query. Raw rows are the record, and results can always be derived from them again."""
