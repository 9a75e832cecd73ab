"""Parquet files of loads, solutions and certificates. docs/formats.md gives the schemas."""
