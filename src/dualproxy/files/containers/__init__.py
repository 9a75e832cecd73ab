"""What tables are kept in: CSV, workbooks, Parquet, frames and arrays.

Each becomes a `Table` of named columns. What the columns mean is left to `files.tables`.
"""
