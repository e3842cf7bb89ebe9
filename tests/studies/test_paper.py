import csv

from support import program


def test_paper_is_shared_out_and_gives_the_serial_tables(tmp_path):
    tables = {}
    for ranks in (1, 2):
        done = program("paper", "L", "4", "--draws", "3", "-o", tmp_path / str(ranks), ranks=ranks)
        assert done.stdout.count("### Table 4") == 1, done.stderr
        tables[ranks] = [(tmp_path / str(ranks) / name).read_text() for name in ("table-4.md", "l-shape.md")]
    assert tables[1] == tables[2]
    first = next(csv.DictReader((tmp_path / "2" / "table-4.csv").read_text().splitlines()))
    assert float(first["printed mean error"]) == 0.026
    assert float(first["fit mean error"]) < 0.02
    assert float(first["gradient mean error"]) < 0.06
    assert (tmp_path / "2" / "table-4.png").exists()
