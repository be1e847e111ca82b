import pytest

from agent.errors import InputError
from agent.files.tables import BadNumber, Column, open_table
from agent.topology.sensors import read_sensors

COLUMNS = [
    Column("time", ("timestamp",), numeric=True),
    Column("sensor", ("anchor",)),
    Column("range", numeric=True),
    Column("note", required=False),
]
EXPECTED = [(0.5, "007", 4.125), (1.0, "Küche", 1200.5)]


@pytest.fixture
def rows(tmp_path):
    def rows(text, take=lambda row: (row.time("time"), row.text("sensor"), row.number("range"))):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8", newline="")
        with open_table(tmp_path / "t.csv", COLUMNS) as table:
            return [take(row) for row in table]

    return rows


SAME = {
    "clean": "time,sensor,range\n0.5,007,4.125\n1,Küche,1200.5\n",
    "semicolons": "time;sensor;range\r\n0,5;007;4,125\r\n1;Küche;1.200,5\r\n",
    "tabs": "time\tsensor\trange\n0.5\t007\t4.125\n1\tKüche\t1 200.5",
    "spaces": "time  sensor  range\n 0.5  007  4.125\n 1  Küche  1200.5 \n",
    "padded": ' Time , SENSOR ,Range (m)\n0.5 , "007" , 4.125\n1,\u00a0Küche,+1.2005E3\n',
    "quoted commas": 'time,sensor,range\n"0,5",007,"4,125"\n1,Küche,"1200,5"\n',
    "reordered": ",range_m,rssi,Anchor,timestamp\n0,4.125,-60,007,0.5\n1,1200.5,-61,Küche,1\n",
    "title": "sep=,\nTrial 3; hall, east\n\ntime,sensor,range\n\n0.5,007,4.125\n,,\n# moved, again\n1,Küche,1200.5\n\n",
    "numpy header": "# time,sensor,range\n0.5,007,4.125\n1,Küche,1200.5\n",
    "joined logs": "time,sensor,range\n0.5,007,4.125\n\ufefftime,sensor,range\n1,Küche,1200.5\n",
    "notes": 'time,sensor,range,note,\n0.5,007,4.125,seen,"two\nlines"\n1,Küche,1200.5\n',
    "milliseconds": "time [ms],sensor,range\n500,007,4.125\n1000,Küche,1200.5\n",
    "row of units": "time,sensor,range\nms,,m\n500,007,4.125\n1000,Küche,1200.5\n",
    "mark shown late": "time;sensor;range\n5e-1;007;4,125\n1;Küche;1200,5\n",
    "timestamps": "time,sensor,range\n1970-01-01T01:00:00.5+01:00,007,4.125\n1970-01-01 00:00:01Z,Küche,1200.5\n",
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_a_table_as_people_save_it_reads_like_a_clean_one(rows, text):
    assert rows(text) == EXPECTED


def test_rows_know_their_lines(rows):
    assert rows(SAME["title"], lambda row: row.line) == [6, 9]
    assert rows(SAME["notes"], lambda row: (row.line, row.text("note"))) == [(2, "seen"), (4, "")]


HEADER = "time,sensor,range\n"
FAULTS = {
    "empty": ("\n", "t.csv: the file is empty"),
    "no column": ("Trial\ntime,sensor,dist\n", ":2: no column is called range"),
    "two columns": ("time,sensor,range,Range (mm)\n", ":1: both 'range' and 'Range .mm.'"),
    "split number": (HEADER + "0,a,4,5\n", ":2: has 4 values, but the header has 3; a decimal comma"),
    "split under a blank": ("time,sensor,range,\n0,a,4,5\n", ":2: has 4 values"),
    "no clue": ("time\tsensor\trange\n0\ta\t1,234\n", ":2: range: 1,234 could mean 1.234 or 1234"),
    "no clue, point": ("time;sensor;range\n0;a;1.234\n", ":2: range: 1.234 could mean"),
    "against the rest": ("time;sensor;range\n0,5;a;4.850\n", ":2: range: 4.850 could mean 4.85 or 4850"),
    "open quote": (HEADER + '0,a,"4\n1,b,5\n', ":2: a quotation mark is not closed"),
    "open quote in a spare column": ('time,sensor,range,x\n0,a,4,"see\n1,b,5,\n', ":2: a quotation mark"),
    "no such date": (HEADER + "31/02/2024 10:00,a,4\n", ":2: time: .* is neither seconds nor an ISO timestamp"),
    "two forms": (HEADER + "5,a,4\n2024-05-17T09:30:00,a,4\n", ":3: .* but line 2 has a number"),
    "zone and none": (HEADER + "2024-05-17T09:30:00Z,a,4\n2024-05-17T09:30:01,a,4\n", ":3: .* with no time zone"),
    "short row": (HEADER + "0,a\n", ":2: range is empty"),
    "long line": (HEADER + "0" * 70_000, ":2: the line is longer"),
}


@pytest.mark.parametrize(("text", "message"), FAULTS.values(), ids=FAULTS)
def test_what_is_ambiguous_or_broken_is_refused_with_its_line(rows, text, message):
    with pytest.raises(InputError, match=message):
        rows(text)


def test_a_reader_can_set_bad_numbers_aside_by_kind(rows):
    def take(row):
        try:
            return row.reading("range")
        except BadNumber as bad:
            return bad.kind

    cells = {"": "empty", "N/A": "empty", "NaN": "not finite", "1e999": "not finite", "\u22124.5": -4.5}
    cells |= dict.fromkeys(["4.5m", "1_0", "1.2.3", ".", "e5"], "not a number")
    assert rows(HEADER + "".join(f"0.5,a,{cell}\n" for cell in cells), take) == list(cells.values())


def test_a_sensors_lengths_are_converted_to_the_unit_of_its_coordinates(tmp_path):
    def entry(text):
        (tmp_path / "s.csv").write_text(text, encoding="utf-8")
        return next(read_sensors(tmp_path / "s.csv", geodetic=False))[2]

    assert entry("sensor,x (m),y (m),sigma (cm)\na,1,2,25\n") == {"position": [1, 2], "sigma": 0.25}
    assert entry("sensor,x,y,sigma\na,1 m,250 cm,125mm\n") == {"position": [1, 2.5], "sigma": 0.125}
    assert entry("sensor,x,y,heading,RSSI at 1m (dBm),sigma,bearing sigma\na,1,2,90°,-59,0.1,2\n") == {
        "position": [1, 2],
        "heading": 90,
        "rssi_at_1m": -59,
        "sigma": {"ranges": 0.1, "bearings": 2},
    }
    with pytest.raises(InputError, match=r"'sigma \(cm\)' is in cm, but the sensors' positions state no unit"):
        entry("sensor,x,y,sigma (cm)\na,1,2,25\n")
