"""The hooks that `serve` adds to its flows."""

from prefect import flow, get_client
from prefect.runtime import flow_run
from prefect.states import Crashed, Failed, Running

from db.home import home
from flows.deployments import _tell_outcome
from flows.orchestration.interrupted import crash_subflows


def test_a_failed_run_gets_one_line_and_a_fault_the_logs_path(prefect_server, capsys):
    @flow(name="failing", on_failure=[_tell_outcome])
    def failing(foreseen: bool):
        return Failed(name="Held", message="A check failed.") if foreseen else {}["lost"]

    for foreseen in (True, False):
        failing(foreseen, return_state=True)
    assert [line.partition(" UTC ")[2] for line in capsys.readouterr().err.splitlines()] == [
        "failing: Held. A check failed.",
        "failing: Failed. This is a fault in Sellthrough (KeyError: 'lost'). "
        f"The details are in {home() / 'errors.log'}",
    ]


def test_the_flows_that_a_crashed_run_had_called_are_marked_too(prefect_server):
    called = flow(lambda: flow_run.get_id(), name="called")
    outer, inner = flow(lambda: (flow_run.get_id(), called()), name="calling")()
    with get_client(sync_client=True) as client:
        client.set_flow_run_state(inner, Running(), force=True)
        crash_subflows(None, client.read_flow_run(outer), Crashed(message="Out of memory."))
        state = client.read_flow_run(inner).state
    assert (state.name, state.message) == ("Crashed", "Out of memory.")
