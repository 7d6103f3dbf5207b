import contextlib

import pytest

from tracer.drivers.errors import DriverError, RefusedError
from tracer.sims import Scenario

CHANNELS = {"scpi-switch": ([101, 102], [103, 104]), "modbus-relay": ([0, 11], [19, 24])}
BOARDS = [{}, {"echo": True}, {"framing": "tcp"}]
WAVESHARES = [{"model": "Waveshare-32CH"}, {"model": "Waveshare-32CH-strict"}]


@pytest.fixture(
    params=[("scpi-switch", {}), *(("modbus-relay", each) for each in BOARDS + WAVESHARES)], ids=str
)
def mux(request, simulate, connect):
    name, extra = request.param
    first, second = CHANNELS[name]
    scenario = Scenario(
        instruments={"load": {"driver": "itech-it8800"}, "mux": {"driver": name, **extra}},
        modules={
            "a": {"switch": "mux", "channels": first},
            "b": {"switch": "mux", "channels": second},
        },
    )

    def start():
        sim = simulate(scenario)
        return sim, connect(sim, "mux"), first, second

    return start


def test_one_module_at_a_time(mux):
    sim, switch, first, second = mux()
    assert switch.identify().model
    for channels in (first, second, first):
        switch.select(channels)
        assert sim.instruments["mux"].closed == set(channels)
    switch.open_all()
    assert not sim.instruments["mux"].closed
    assert not sim.hazards
    with pytest.raises(RefusedError, match="channel 999"):
        switch.select([999])


@pytest.mark.parametrize("kind", ["timeout", "late", "garble", "drop"])
def test_no_fault_connects_two_modules(mux, kind):
    for after in range(0, 15, 1 if kind == "timeout" else 3):
        sim, switch, first, second = mux()
        switch.select(first)
        sim.inject(kind, "mux", after=after)
        with contextlib.suppress(DriverError):
            switch.select(second)
            assert sim.instruments["mux"].closed == set(second)
        switch.open_all()
        assert not sim.instruments["mux"].closed
        assert not sim.hazards


def test_relays_that_another_program_left_closed_are_opened(mux):
    sim, switch, first, second = mux()
    sim.instruments["mux"].closed.update(second)
    switch.identify()
    switch.select(first)
    assert sim.instruments["mux"].closed == set(first)
    assert not sim.hazards


@pytest.mark.parametrize("mux", [("modbus-relay", each) for each in WAVESHARES], indirect=True)
@pytest.mark.parametrize("stuck", [11, 24])
def test_a_stuck_coil_shows_in_any_byte_order(mux, stuck):
    sim, switch, first, _ = mux()
    board = sim.instruments["mux"]
    board.move = lambda closed: None
    board.closed.add(stuck)
    with pytest.raises(RefusedError, match="stuck relay"):
        switch.select(first)


@pytest.mark.parametrize("mux", [("modbus-relay", WAVESHARES[1])], indirect=True)
def test_a_byte_order_that_cannot_be_shown_is_asked_for(mux, connect):
    sim, _, first, _ = mux()
    sim.instruments["mux"].closed.add(19)  # not ours, but 11 in the other order
    with pytest.raises(RefusedError, match="byte_order"):
        connect(sim, "mux", channels=[0, 11]).open_all()
    connect(sim, "mux", channels=[0, 11], byte_order="big").select(first)
    assert sim.instruments["mux"].closed == {0, 11, 19}


def test_nothing_closes_while_a_relay_is_stuck(peer, open_driver):
    replies = {b"*IDN?": b"Maker,Switch,1,1\n", b"SYST:ERR?": b'0,"No error"\n'}
    server = peer((replies | {b"ROUT:CLOS? (@1,2)": b"1,0\n"}).get, b"\n")
    switch = open_driver("scpi-switch", resource=server.resource, channels=[1, 2])
    with pytest.raises(RefusedError, match="stuck relay"):
        switch.select([2])
    assert b"ROUT:CLOS (@2)" not in server.received


@pytest.mark.parametrize(
    "board", [{"model": "LC-Modbus-4R", "address": 255}, {"model": "standard-4CH"}], ids=str
)
def test_a_board_of_four_relays(simulate, connect, board):
    instruments = {"load": {"driver": "itech-it8800"}, "mux": {"driver": "modbus-relay", **board}}
    modules = {name: {"switch": "mux", "channels": [coil]} for name, coil in (("a", 2), ("b", 3))}
    sim = simulate(Scenario(instruments=instruments, modules=modules))
    device, switch = sim.instruments["mux"], connect(sim, "mux")
    device.closed.add(0)  # somebody else's
    for coil in (2, 3):
        switch.select([coil])
        assert device.closed == {0, coil}
    device.move = lambda closed: None
    with pytest.raises(RefusedError, match=r"closed channels are \[3\]"):
        switch.open_all()
