"""Tables in text, workbooks and files of arrays. `reading.py` turns each into named columns."""
