"""Reading data files, study files and plug-ins, and writing CSV. For data files, start at `reader.py`."""
