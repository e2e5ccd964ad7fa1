"""Numbers, time stamps and column names as people write them."""
