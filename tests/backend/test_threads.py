import threading

import pytest

from jaxscore.backend.threads import in_threads, shares_of, stop_if_abandoned


def test_a_failure_stops_the_other_workers(monkeypatch):
    monkeypatch.setenv("JAXSCORE_THREADS", "2")
    begun, turns = threading.Event(), []

    def work(item):
        if item == "fails":
            begun.wait(30)
            raise KeyboardInterrupt
        begun.set()
        while len(turns) < 3000:
            stop_if_abandoned()
            turns.append(threading.Event().wait(0.01))

    with pytest.raises(KeyboardInterrupt):
        in_threads(work, ["fails", "long"])
    assert len(turns) < 3000
    stop_if_abandoned()  # the caller's own thread is not affected


def test_shares_cover_every_item_once(monkeypatch):
    monkeypatch.setenv("JAXSCORE_THREADS", "3")
    assert shares_of(range(7), most=5) == [range(3), range(3, 6), range(6, 7)]
    assert shares_of(range(7), most=2)[-2:] == [range(4, 6), range(6, 7)]
    assert shares_of(range(7), most=8, least=4) == [range(4), range(4, 7)]
