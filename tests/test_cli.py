from migstats.report.cli import main


def test_variants_of_a_file(panel, tmp_path, capsys):
    panel.replace("Alberta", "NA").to_csv(tmp_path / "flows.csv", index=False)
    assert main(["variants", str(tmp_path / "flows.csv")]) == 0
    last = next(line for line in capsys.readouterr().out.splitlines() if "ij,it,jt" in line)
    assert last.split()[4] == "284"


def test_example_is_called_simulated(capsys):
    assert main(["variants", "--example"]) == 0
    assert "imulated" in capsys.readouterr().out


def test_a_mistake_is_one_line(tmp_path, capsys):
    assert main(["variants", str(tmp_path / "absent.csv")]) == 1
    assert len(capsys.readouterr().err.splitlines()) == 1
