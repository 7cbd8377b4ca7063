import threading

from flows.orchestration import chores


def test_a_chore_that_fails_is_tried_again_and_told_of_once(monkeypatch):
    tries, told, third_try = [], [], threading.Event()
    monkeypatch.setattr(chores.log, "warning", lambda text, *parts: told.append(text % parts))

    def work():
        if len(tries) == 2:
            third_try.set()
            threading.Event().wait()
        tries.append(None)
        raise OSError(5, "It broke")

    chores.Chore("Tidying", work, seconds=0).start()
    third_try.wait()
    assert told == ["Tidying: It broke."]
