"""Seeded properties of the reader: how a series is written does not change what is read."""

import contextlib
import random
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.features.readers.samples import FORMATS
from tests.features.readers.vendor_samples import VENDORS
from wattahead.errors import InputError
from wattahead.features.measurements import read_exports
from wattahead.features.readers.options import Options

seeded = settings(derandomize=True, max_examples=25, deadline=None, phases=[Phase.generate])
FORMS = [
    "%d.%m.%Y %H:%M",
    "%d.%m.%y %H.%M",
    "%m/%d/%Y %I:%M %p",
    "%d/%m/%Y, %H:%M:%S",
    "%Y/%m/%d %H:%M",
    "%a %d %b %Y %H:%M",
    "%d-%b-%y %H:%M",
    "%B %d, %Y %I:%M:%S %p",
    "%Y%m%d%H%M",
    "%Y%m%dT%H%M%S%z",
    "%Y-%m-%dT%H:%M%z",
    "%Y-%m-%d %H:%M:%S.%f",
    "%Y-%m-%d %H:%M %Z",
    "epoch",
    "spreadsheet",
]
# Each runs through a clock change.
NIGHTS = [
    ("Europe/Berlin", "2024-10-26 22:00"),
    ("Europe/London", "2024-03-30 22:00"),
    ("America/Chicago", "2024-11-02 22:00"),
    ("Australia/Adelaide", "2024-04-06 22:00"),
]


@st.composite
def loads(draw):
    zone, start = draw(st.sampled_from(NIGHTS))
    step = draw(st.sampled_from(["10min", "15min", "30min", "1h"]))
    times = pd.date_range(start, periods=draw(st.integers(40, 60)), freq=step, tz=zone)
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    return pd.Series(rng.integers(1, 40_000, len(times)) / 4, times)


def stamps(times, form):
    if form == "epoch":
        return times.as_unit("ms").asi8
    if form == "spreadsheet":
        return ((times.tz_localize(None) - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")).round(
            7
        )
    return times.strftime(form)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")

    def load_w(contents, watts, step=None, **stated):
        files = [folder / f"{number}.csv" for number in range(len(contents))]
        for file, content in zip(files, contents, strict=True):
            file.write_bytes(content if isinstance(content, bytes) else content.encode())
        options = Options(str(watts.index.tz), **stated)
        return read_exports(files, options, step, ["load_kw"])[0].get("load_kw", 0) * 1000

    return load_w


def assert_same(found, watts):
    assert list(found.index) == list(watts.index)
    np.testing.assert_allclose(found, watts, atol=1e-3)


@seeded
@given(
    watts=loads(),
    form=st.sampled_from(FORMS),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "|.", ",,"]),
    grouped=st.booleans(),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Zählerbericht 01.10.2024 \u2013 31.10.2024\n\n"]),
    newest_first=st.booleans(),
)
def test_spelling(read, watts, form, marks, grouped, encoding, ending, title, newest_first):
    swap = str.maketrans(",.", ".," if marks[1] == "," else ",.")
    cells = [format(value, ",.2f" if grouped else ".2f").translate(swap) for value in watts]
    table = pd.DataFrame({"VERBRAUCH [W]": cells, "Zeit": stamps(watts.index, form)})
    text = table[:: -1 if newest_first else 1].to_csv(
        sep=marks[0], index=False, lineterminator="\n"
    )
    text = f"{title}{text}\nEnde des Berichts\n".replace("\n", ending)
    assert_same(read([text.encode(encoding)], watts), watts)


@seeded
@given(
    watts=loads(),
    layout=st.sampled_from(["wide", "long", "transposed"]),
    quantity=st.sampled_from(["W", "MW", "kWh", "counter"]),
    side=st.sampled_from(["start", "end", "end on the old clock"]),
)
def test_layout_unit_and_side(read, watts, layout, quantity, side):
    step = pd.Timedelta(watts.index.freq)
    kwh = watts.to_numpy() * (step / pd.Timedelta("1000h"))
    values = {"W": watts.to_numpy(), "MW": watts.to_numpy() / 1e6, "kWh": kwh}.get(quantity)
    times = watts.index.tz_localize(None)
    if quantity == "counter":
        values, side = 700 + np.r_[0, kwh.cumsum()], None
        times = times.append((watts.index[-1:] + step).tz_localize(None))
    elif side != "start":
        times = (watts.index + step).tz_localize(None) if side == "end" else times + step
    label = f"Load ({quantity.replace('counter', 'kWh')})"
    table = pd.DataFrame({label: values, "Voltage (V)": 230}, pd.Index(times, name="time"))
    if layout == "long":
        table = table.melt(ignore_index=False)
    text = (table.T if layout == "transposed" else table).to_csv()
    assert_same(read([text], watts, stamps=side and side.split()[0]), watts)


@seeded
@given(watts=loads(), seed=st.integers(0, 2**16), cut=st.integers(5, 30), overlap=st.integers(0, 5))
def test_order_repeats_and_files(read, watts, seed, cut, overlap):
    table = watts.rename("load_w").rename_axis("time")
    pieces = [table[cut:], table[: cut + overlap]]
    shuffled = [pd.concat([p, p[:3]]).sample(frac=1, random_state=seed).to_csv() for p in pieces]
    assert_same(read(shuffled, watts), watts)


@seeded
@given(watts=loads(), minutes=st.sampled_from([1, 5]))
def test_a_finer_grid_keeps_the_energy_and_has_no_holes(read, watts, minutes):
    step = pd.Timedelta(minutes=minutes)
    found = read([watts.rename("load_w").to_csv()], watts, step)
    assert found.min(skipna=False) > 0
    assert found.sum() * (step / pd.Timedelta(watts.index.freq)) == pytest.approx(watts.sum())


@settings(seeded, max_examples=50)
@given(
    watts=loads(),
    form=st.sampled_from(FORMS),
    edits=st.lists(
        st.tuples(st.integers(0, 300), st.integers(0, 20), st.text('09,;.:-"\nT \0é', max_size=4)),
        min_size=1,
        max_size=3,
    ),
)
def test_damage_gives_a_message_or_a_sound_table(read, watts, form, edits):
    text = watts.set_axis(stamps(watts.index, form)).rename("load_wh").to_csv(index_label="time")
    for at, length, new in edits:
        text = text[:at] + new + text[at + length :]
    with contextlib.suppress(InputError):
        found = pd.Series(read([text], watts, pd.Timedelta("1h")))
        assert found.index.is_unique and found.index.is_monotonic_increasing
        assert not np.isinf(found).any()


@pytest.mark.parametrize("seed", range(3))
def test_damage_to_any_format_gives_a_message_or_a_sound_table(imported, seed):
    rng = random.Random(seed)
    samples = [*FORMATS.values(), *rng.sample([text for text, _ in VENDORS.values()], 20)]
    for sample in samples:
        raw = sample if isinstance(sample, bytes) else sample.encode()
        pieces = re.split(rb'([;,\n<>":])', raw)
        for _ in range(2):
            oddities = [b"", b"-", b"1e999", b"9" * 25, b"[]", b"\\ud800", "\u0663".encode()]
            pieces[rng.randrange(len(pieces))] = rng.choice(oddities + pieces)
        with contextlib.suppress(InputError):
            found = imported(b"".join(pieces), timezone="Europe/Vienna")
            assert found.index.is_unique and not np.isinf(found.to_numpy()).any()
