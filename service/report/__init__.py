"""The report of test (PTC 42 section 6). The page and the workbook show the same tables."""
