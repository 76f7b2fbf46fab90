from helpers import python, small_grid

import gridcascade as gc


def test_output_to_a_windows_file_spells_out_its_symbols(tmp_path):
    gc.simulate(small_grid(), gc.OPA(), cascades=5, out=tmp_path, workers=1)
    code = f"from gridcascade.cli import main; main(['risk', {str(tmp_path)!r}, '--at', '5'])"
    heading, rule, _ = python(code, PYTHONIOENCODING="cp1252").decode("cp1252").splitlines()
    assert "P(shed >= 5 MW)" in heading and rule.rindex(" ") + 1 == heading.index("P(shed")
