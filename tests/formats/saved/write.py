"""Writes the files that README.md lists for Python. The tests do not run this."""

import hdf5storage
import matio
import numpy as np
import xlsxwriter

labels, pos = np.array(["A1", "B2", "C3", "Ref"]), np.array([[1.0, 0], [0, 1], [-1, 0], [0, -1]])
values, order = np.array([[11, 12, 13], [21, 22, 23], [31, np.nan, 33], [41, 42, 43]]), [2, 0, 3, 1]

run = {"V": values[order].T, "labels": labels[order].astype(object), "fs": 1000.0, "none": np.empty(0)}
options = {"format": "7.3", "store_python_metadata": False, "truncate_existing": True}
hdf5storage.savemat("hdf5storage.mat", {"run": run}, **options)
hdf5storage.savemat("hdf5storage-python.mat", {"V": values[order], "labels": labels[order]}, truncate_existing=True)
hdf5storage.savemat("hdf5storage-refused.mat", {"waves": values * 1j}, **options)

text = np.dtypes.StringDType()
strings = {"sources": np.array([["f3", "f1", "f2"]], text), "labels": np.array([labels[order]], text)}
for version in ("7", "7.3"):
    matio.save_to_mat(f"strings-{version}.mat", {**strings, "V": values[order][:, [2, 0, 1]]}, version=f"v{version}")

with xlsxwriter.Workbook("xlsxwriter.xlsx") as book:
    sheet = book.add_worksheet()
    for number, row in enumerate([["x", "y", "f1", "f2", "f3"], [1, 0, 11], [0, 1, 21]]):
        sheet.write_row(number, 0, row)
    sheet.write_formula("D2", "=C2+1", value=12)
    sheet.write_formula("D3", "=C3+1", value=22)
    sheet.write_formula("E2", "=C2+2")
