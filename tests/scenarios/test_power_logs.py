"""Logs of received power in many forms. Each gives its plain twin's packets, or a refusal with a mend that works."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aircomp.models import InputError, Scenario
from aircomp.scenarios import load_scenario
from aircomp.scenarios.logs.powers import LogOptions, read_power_logs
from helpers import outside, scenario_of

NAMES = ("oak", "elm", "ash")
_DOCUMENT = scenario_of(centres=((0, 0),), sizes=(3,), fleet__altitude_m=60).to_dict()
SITE = Scenario.from_dict(_DOCUMENT | {"clusters": [_DOCUMENT["clusters"][0] | {"device_ids": NAMES}]})
PLACES_M = [(x * (-1) ** row, y) for row, y in enumerate(range(-60, 61, 30)) for x in range(-100, 101, 10)]


def packets(seed=0):
    """Dicts of a slot, a device, a place and a power. The weakest tenth are not heard."""
    rng = np.random.default_rng(seed)
    shadows_db = np.cumsum(rng.normal(0, 1, (len(PLACES_M), 3)), axis=0)
    powers_dbm = (-75 + shadows_db + rng.normal(0, 2, shadows_db.shape)).round()
    powers_dbm[1:-1][powers_dbm[1:-1] < np.quantile(powers_dbm, 0.1)] = np.nan
    return [
        {"slot": slot, "device": name, "x": x, "y": y, "rssi": None if np.isnan(dbm) else dbm}
        for slot, (x, y) in enumerate(PLACES_M)
        for name, dbm in zip(NAMES, powers_dbm[slot].tolist(), strict=True)
    ]


def plain(packet, **more):
    return {key: packet[key] for key in ("device", "x", "y", "rssi")} | more


def read(rows, **options):
    if isinstance(rows, list):
        lines = [rows[0].keys(), *(("" if v is None else str(v) for v in row.values()) for row in rows)]
        rows = "".join(",".join(line) + "\n" for line in lines)
    Path("log.txt").write_text(rows)
    return read_file("log.txt", SITE, **options)


def read_file(path, scenario, **options):
    sent_dbm = np.full(scenario.clusters[0].size, 14.0)
    (log,) = read_power_logs([Path(path)], [], scenario, sent_dbm, LogOptions.from_dict(options))
    table = np.column_stack([log.devices, log.places_m.round(), np.nan_to_num(log.gains_db, nan=-999)])
    return table[np.lexsort(table.T[::-1])]


def is_alike(found, twin):
    """A packet that only a counter shows may be placed one step off."""
    off_m = np.where(twin[:, -1:] == -999, 10, 0)
    return found.shape == twin.shape and (np.abs(found - twin) <= off_m * [0, 1, 1, 0] + [0, 0, 0, 0.6]).all()


def heard(rows):
    return [row for row in rows if row["rssi"] is not None]


def raised(packet, by_db):
    return None if packet["rssi"] is None else packet["rssi"] + by_db


def with_noise(packet):
    if packet["rssi"] is None:
        return plain(packet, lsnr=None)
    return plain(packet, rssi=10 * np.log10(10 ** (packet["rssi"] / 10) + 10**-7), lsnr=packet["rssi"] + 70)


def as_a_gateway_writes(packet):
    reception = {"rssi": packet["rssi"], "location": {"position": {"x": packet["x"], "y": packet["y"]}}}
    return json.dumps({"info": {"devName": packet["device"]}, "rx": [reception]}) + "\n"


LOADS = {
    "a counter of any name": lambda all: [plain(p, n_up=p["slot"] + 500) for p in heard(all)],
    "a changing power": lambda all: [plain(p, rssi=raised(p, p["slot"] % 4), TxPwr=14 + p["slot"] % 4) for p in all],
    "noise in the power": lambda all: list(map(with_noise, all)),
    "an SNR that is already allowed for": lambda all: [plain(p, snr=raised(p, 70)) for p in all],
    "failed checks": lambda all: [plain(p, rssi=p["rssi"] or -80, CRC_error=int(not p["rssi"])) for p in all],
    "a code below all": lambda all: [plain(p, rssi=p["rssi"] or -128) for p in all],
    "a neighbour's network": lambda all: [*map(plain, all), *(plain(p, device="7") for p in all[:40])],
    "a wait on the ground": lambda all: [plain(all[0], baro_alt=410)] * 900 + [plain(p, baro_alt=470) for p in all],
    "nested JSON": lambda all: "".join(map(as_a_gateway_writes, all)),
    "a column for each device": lambda all: [
        {"x": all[n]["x"], "y": all[n]["y"]} | {p["device"].upper(): p["rssi"] for p in all[n : n + 3]}
        for n in range(0, len(all), 3)
    ],
    "harmless columns": lambda all: [
        plain(p, volts=round(16.8 - p["slot"] / 70, 2), lqi=raised(p, 200), row=p["slot"] // 21, sf=7) for p in all
    ],
}


@pytest.mark.filterwarnings("ignore:.*taken to count from the sea")
@pytest.mark.parametrize("form", LOADS)
def test_a_form_gives_the_packets_of_its_twin(form):
    assert is_alike(read(LOADS[form](packets())), read(list(map(plain, packets()))))


REFUSED = {
    "two receivers": (
        lambda all: [plain(p, rssi=raised(p, 0 if rx == "air" else 12), rx=rx) for p in all for rx in ("air", "roof")],
        "--where rx=",
        {"where": {"rx": ["AIR"]}},
    ),
    "a level of no known name": (
        lambda all: [plain(p, rssi=raised(p, 9 * (p["slot"] // 9 % 2)), pa=14 + 9 * (p["slot"] // 9 % 2)) for p in all],
        "'pa': is not used, but the power jumps by .* dB.*--column",
        {"columns": {"sent_dbm": "pa"}},
    ),
    "a position that froze": (
        lambda all: (
            [plain(p, lock="y") for p in all] + [plain(all[0], rssi=-60 - 17 * n % 40, lock="n") for n in range(60)]
        ),
        "'lock': is not used",
        {"where": {"lock": ["y"]}},
    ),
    "an unknown level": (lambda all: [plain(p, rssi=raised(p, 100)) for p in all], "--offset-db", {"offset_db": -100}),
    "an unknown heading": (
        lambda all: [{"pegel" if key == "rssi" else key: value for key, value in plain(p).items()} for p in all],
        "--column rssi_dbm=",
        {"columns": {"rssi_dbm": "Pegel"}},
    ),
    "two powers": (lambda all: [plain(p, noise_rssi=-99) for p in all], "noise_rssi", {"ignore": ["noise_rssi"]}),
}


@pytest.mark.parametrize("form", REFUSED)
def test_a_form_is_refused_with_a_mend_that_works(form):
    rows, words, mend = REFUSED[form]
    with pytest.raises(InputError, match=words):
        read(rows(packets()))
    assert read(rows(packets()), **mend) == pytest.approx(read(list(map(plain, packets()))))


def test_no_loss_is_invented():
    rows = heard(packets())
    assert (read([plain(p) for p in rows if p["device"] == "oak" or p["slot"] % 5 == 0])[:, -1] > -999).all()
    hopping = [plain(p, fcnt=p["slot"], channel=p["slot"] % 3) for p in packets() if p["rssi"]]
    lost = [(read(hopping, **options)[:, -1] == -999).sum() for options in ({}, {"where": {"channel": ["0"]}})]
    assert lost[1] <= lost[0] == len(packets()) - len(rows)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 400), st.integers(1, 60))
def test_a_column_that_has_nothing_to_do_with_the_powers_is_never_refused(seed, kinds, run):
    values = np.random.default_rng(seed + 1).integers(kinds, size=400).repeat(run) * 3
    rows = [plain(p, other=value) for p, value in zip(packets(seed), values.tolist(), strict=False)]
    assert len(read(rows)) == len(rows)


@pytest.mark.filterwarnings("ignore:.*taken to count from the sea")
def test_the_reported_logs_give_their_twin_or_are_refused_by_name():
    folder = outside("reported/logs")
    scenario = load_scenario(folder / "scenario.toml")
    twin = read_file(folder / "twin.csv", scenario)
    for name, words in json.loads((folder / "right.json").read_text()).items():
        try:
            found = twin if name in ("sameplace.toml", "rate.csv") else read_file(folder / name, scenario)
        except InputError as error:
            found = str(error)
        if isinstance(found, str):
            assert words and any(word in found for word in words.split("|")), name
        else:
            assert is_alike(found, twin), name


def test_a_packet_that_was_heard_without_a_fix_is_no_loss():
    rows = [plain(packet, f_cnt=packet["slot"]) for packet in packets() if packet["rssi"] is not None]
    unplaced = {0, 1, *range(100, 112)}
    whole = read(rows)
    found = read([row | {"x": None, "y": None} if number in unplaced else row for number, row in enumerate(rows)])
    assert (found[:, -1] == -999).sum() == (whole[:, -1] == -999).sum() > 0
    assert len(found) == len(whole) - len(unplaced)
