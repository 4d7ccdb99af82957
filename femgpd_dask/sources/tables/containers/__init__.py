"""Each kind of file that holds a table, read as cells of text."""
