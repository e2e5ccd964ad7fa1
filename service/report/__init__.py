"""Results for people to read and keep: the report of test, its workbook, the text summary, CSV files and bundles."""
