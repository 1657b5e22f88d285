import time

from resetsynth.errors import percent
from resetsynth.progress import Task
from resetsynth.report import progress


def test_lines_come_while_nothing_is_reported_and_omit_what_is_done(monkeypatch, capsys):
    monkeypatch.setattr(progress, "BEAT_SECONDS", 0.01)
    lines = []
    with progress.progress_bars() as update:
        update(Task("a", "finished"), 1.0)
        update(Task("b", "half proved"), 0.2)
        while sum("half proved" in line for line in lines) < 1:
            time.sleep(0.01)
            lines += capsys.readouterr().err.splitlines()
    assert lines[-1].endswith("s] b: half proved")
    assert not any("finished" in line for line in lines)


def test_a_share_is_not_rounded_to_none_or_all():
    assert [percent(share) for share in (0.0004, 0.5, 0.9999)] == ["under 0.1%", "about 50.0%", "about 99.9%"]
