from gridcascade.support.progress import Meter


def test_a_log_hears_of_progress_now_and_then(capsys):
    meter = Meter()
    meter.begin("outages")
    meter(5, 1000)
    for elapsed_s in (1, 4, 5, 30):
        meter.tick(elapsed_s)
    lines = capsys.readouterr().err.splitlines()
    assert lines == ["working, 4 s: 5 of 1,000 outages", "working, 30 s: 5 of 1,000 outages"]
