"""Read a file into a table: delimited text, workbooks, MARK, secr, Stata and Parquet."""
