"""The database: raw rows as the record, and the tables of what is derived from them."""
