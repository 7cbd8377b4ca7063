from db import users
from db.roles import Role
from sellthrough.workbench.attempts import AttemptLimits, Attempts
from tests.flows.report.hostile import NAMES
from tests.planned_chain import execute
from tests.workbench.fixtures import PASSWORD
from tests.workbench.reading import attribute, mistakes, words


def log_in(client, name, password=PASSWORD, **others):
    return client.post("/login", data={"username": name, "password": password, **others})


def is_signed_in(client):
    return client.get("/runs").url.path == "/runs"


def test_signing_in_leads_to_the_page_asked_for_and_never_elsewhere(engine, workbench):
    workbench.add_user("Ann", "viewer")
    client = workbench.client()
    wanted = attribute(client.get("/runs?page=2"), 'name="next"', "value")
    arrived = log_in(client, " ann ", next=wanted)
    assert arrived.url == f"{workbench.url}/runs?page=2"
    assert "httponly; samesite=lax" in arrived.history[0].headers["set-cookie"]

    stays = workbench.client(follow_redirects=False)
    assert log_in(stays, "ann", next="//other.example").headers["location"] == "/"


def test_a_wrong_name_and_a_wrong_password_look_alike(engine, workbench):
    workbench.add_user("ann", "viewer")
    client = workbench.client()
    answers = [log_in(client, "ann", "wrong"), *(log_in(client, n) for n in (*NAMES, "a\0b", ""))]
    assert len({(answer.status_code, words(answer)) for answer in answers}) == 1
    assert attribute(answers[1], 'name="username"', "value") == NAMES[0]
    assert not is_signed_in(client)


def test_changes_to_a_user_take_effect_at_once(engine, workbench):
    workbench.add_user("other", "viewer")
    client = workbench.signed_in("analyst", "ann")
    assert client.get("/what-if").status_code == 200
    with engine.begin() as connection:
        users.set_role(connection, "ann", Role.VIEWER)
    assert client.get("/what-if").status_code == 403

    with engine.begin() as connection:
        users.set_password(connection, "ann", "another one")
    assert "signed out, so that was not done" in words(client.post("/runs"))
    log_in(client, "ann", "another one")
    assert is_signed_in(client)

    with engine.begin() as connection:
        users.remove_user(connection, "ann")
    workbench.add_user("ann", "viewer")
    assert not is_signed_in(client)


def test_a_session_ends_on_signing_out_and_with_age(engine, workbench):
    client = workbench.signed_in("viewer")
    copy = workbench.client(cookies=dict(client.cookies))
    assert is_signed_in(copy)
    client.post("/logout")
    assert not is_signed_in(copy)
    log_in(client, "viewer")
    execute(engine, "UPDATE workbench_sessions SET expires_at = expires_at - interval '12 hours'")
    assert not is_signed_in(client)


def test_a_user_changes_their_own_password(engine, workbench):
    client, elsewhere = workbench.signed_in("viewer"), workbench.client()
    log_in(elsewhere, "viewer")

    def change(old, new, again):
        return mistakes(client.post("/account", data={"old": old, "new": new, "again": again}))

    assert list(change("wrong", "another one", "another one")) == ["old"]
    assert list(change(PASSWORD, "short", "short")) == ["new"]
    assert list(change(PASSWORD, "another one", "an other one")) == ["again"]
    assert is_signed_in(elsewhere)
    assert change(PASSWORD, "another one", "another one") == {}
    assert (is_signed_in(client), is_signed_in(elsewhere)) == (True, False)


def test_five_wrong_passwords_stop_even_the_right_one_until_it_is_reset(engine, workbench):
    for name in ("ann", "bo"):
        workbench.add_user(name, "viewer")
    client = workbench.client()
    for name in ("ann", "nobody"):
        assert [log_in(client, name, "wrong").status_code for _ in range(5)] == 5 * [401]
        assert log_in(client, name.upper()).status_code == 429
    assert log_in(workbench.client(), "bo").status_code == 200
    with engine.begin() as connection:
        users.set_password(connection, "ann", PASSWORD)
    assert log_in(client, "ann").status_code == 200


def test_guesses_are_counted_by_name_and_by_address_and_forgotten_in_time():
    now = 0
    attempts = Attempts(AttemptLimits(seconds=60, for_a_name=2, from_an_address=3), lambda: now)
    assert [attempts.begin("ann", address) for address in "xyz"] == [0, 0, 60]
    now = 10
    assert [attempts.begin(name, "x") for name in ("bo", "cy", "di")] == [0, 0, 50]
    now = 60
    assert attempts.begin("ann", "x") == 0
