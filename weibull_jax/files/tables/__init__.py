"""From a file, a workbook or a frame to a table of named columns. Start at `source.py`."""
