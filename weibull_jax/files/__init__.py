"""Reading data files, and writing files safely."""
