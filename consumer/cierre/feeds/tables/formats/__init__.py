"""Each format of file, as batches of rows of text."""
