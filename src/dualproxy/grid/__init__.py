"""Case files and load tables in, arrays out."""
