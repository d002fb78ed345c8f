"""CSV files and workbooks. Each kind of table has a module with a `read` function."""
