"""`cierre import instructions`, and what the engine makes of its ids."""

import datetime as dt
import io
import json

import openpyxl
import pytest
from openpyxl.styles import Font

from cierre import CierreError, replay
from cierre_schemas import ExerciseNotice, Reject

HEADER = "account,symbol,action,quantity\n"
AT = "2025-06-18T14:00"
BOOK = [
    {
        "type": "close_price",
        "ts": "2025-06-17T15:02:00-06:00",
        "underlying": "AMX B",
        "date": "2025-06-17",
        "price": "16",
    },
    {
        "type": "position",
        "ts": "2025-06-18T07:00:00-06:00",
        "account": "A",
        "symbol": "AX 1600I",
        "long": 50,
        "short": 0,
    },
    {
        "type": "position",
        "ts": "2025-06-18T07:00:00-06:00",
        "account": "B",
        "symbol": "AX 1600I",
        "long": 0,
        "short": 50,
    },
]


def sheet(*rows):
    return HEADER + "".join(f"A,AX 1600I,{row}\n" for row in rows)


@pytest.fixture
def sent(command, tmp_path):
    """Imports each sheet at its time and replays them all: the contracts exercised, and the rejects' codes."""

    def send(*sheets):
        messages = [*BOOK]
        for at, content in sheets:
            messages += command("instructions", content, "--at", at)[0]
        path = tmp_path / "day.jsonl"
        path.write_text("".join(json.dumps(message) + "\n" for message in messages))
        outputs = replay(path, until=dt.datetime.fromisoformat("2025-06-19T18:00-06:00"))
        notices = [each for each in outputs if isinstance(each, ExerciseNotice) and each.account == "A"]
        return sum(each.quantity for each in notices), [each.code for each in outputs if isinstance(each, Reject)]

    return send


@pytest.mark.parametrize(
    "content",
    [
        "id,account,symbol,action,quantity,time\nF1,007,AX 1600I,exercise,4,2025-06-18 14:10\n"
        "F2,B,AX 1600I,Do not exercise,ALL,2025-06-18 14:12\nF1,007,AX 1600I,cancel,,2025-06-18 14:30\n",
        "Instrucciones de ejercicio\n\nFolio;Cuenta;Serie;Instrucción;Contratos;Fecha;Hora\n"
        "F1;007;AX 1600I;Cancelar;;18/06/2025;14:30\nF2;B;AX 1600I;NO EJERCER;Todos;18/06/2025;14:12\n"
        "F1;007;AX 1600I;Ejercer;4;18/06/2025;14:10\nTotal;;;;4;;\n",
    ],
)
def test_a_sheet_in_either_language_gives_its_instructions_oldest_first(imported, content):
    fields = ("ts", "instruction_id", "account", "action", "quantity")
    assert [tuple(map(each.get, fields)) for each in imported("instructions", content)] == [
        ("2025-06-18T14:10:00-06:00", "F1", "007", "exercise", 4),
        ("2025-06-18T14:12:00-06:00", "F2", "B", "do_not_exercise", None),
        ("2025-06-18T14:30:00-06:00", "F1", "007", "cancel", None),
    ]


def test_first_and_last_rows_with_no_figure_are_instructions(command):
    messages, _ = command("instructions", sheet("ejercer,todos", "ejercer,4", "no ejercer,todos"), "--at", AT)
    assert [each["action"] for each in messages] == ["exercise", "exercise", "do_not_exercise"]


@pytest.mark.parametrize(
    ("content", "error"),
    [
        *(
            (sheet(f"exercise,{cell}"), "line 2: the quantity")
            for cell in ("", "0", "-", "n/a", "-4", "x", "100%", "1.5")
        ),
        (sheet("no ejercer,"), "or `all` for the whole position"),
        (sheet("exercise,#REF!"), "is the error '#REF!'"),
        ("account,symbol,action,Títulos\nA,AX 1600I,exercise,4\n", "--column quantity=HEADER"),
        *((sheet(f"{word},4"), "is not clear") for word in ("", "no", "E", "ejercer (no)", "¿ejercer?", "cancelada")),
        ("account,symbol,action,quantity,Exercise Qty\nA,AX 1600I,exercise,10,3\n", "may say how many"),
        ("cuenta,serie,acción,contratos,Fecha de ejercicio\nA,AX 1600I,ejercer,3,2025-06-20\n", "or on what day"),
        (
            "id,time," + HEADER + "1,2025-06-18 14:30,A,AX 1600I,cancel,\n2,2025-06-18 14:30,A,AX 1600I,exercise,4\n"
            "1,2025-06-18 14:00,A,AX 1600I,exercise,2\n",
            "either may be first",
        ),
        (HEADER.strip() + ",Vencimiento\nA,AX 1600I,exercise,3,2025-06-20\n", "expiry cannot be that of AX 1600I"),
        (HEADER.strip() + ",Tipo,Strike\nA,AX 1600I,exercise,3,Put,18.00\n", "strike and right cannot be"),
        ("time," + HEADER + "2025-06-18 4:30,A,AX 1600I,exercise,4\n", "may be in the afternoon"),
        ("fecha,hora," + HEADER + "2025-06-18,16.30,A,AX 1600I,exercise,4\n", "'16.30' is not a time"),
        (HEADER.strip() + ",Vencimiento\nA,AX 1600I,exercise,3,2026-09-18\n", "year cannot be that of AX 1600I"),
        (HEADER.strip() + ",Sustituye a\nA,AX 1600I,exercise,3,F1\n", "what the row replaces"),
        (HEADER.strip() + ",Effective date\nA,AX 1600I,exercise,3,2025-09-19\n", "or on what day"),
        ("time," + HEADER + "2025-06-18T04:30:00,A,AX 1600I,exercise,4\n", "may be in the afternoon"),
        ("Instrucciones canceladas\n" + sheet("exercise,4"), "do not stand"),
        (HEADER.strip() + ",Nota\nA,AX 1600I,exercise,3,Al vencimiento\n", "may ask to wait for the expiry"),
        (sheet("cancel,"), "a cancellation needs an id"),
        (sheet("cancel,4"), "cannot be of '4' contracts"),
        ("cuenta,serie,acción,contratos,nota\nA,AX 1600I,ejercer,4,no ejercer\n", "may be the instruction"),
        ("cuenta,serie,acción,contratos,estatus\nA,AX 1600I,ejercer,4,cancelada\n", "marked as cancelled"),
        ("id," + HEADER + "1,A,AX 1600I,exercise,4\n" * 2, "line 3: the id '1' is also on line 2"),
        ("id," + HEADER + "1,A,AX 1600I,exercise,4\n,A,AX 1600I,cancel,\n", "line 3: there is no instruction_id"),
        ("date," + HEADER + "2025-06-17,A,AX 1600I,exercise,4\n", "is of 2025-06-17, and --at is on another day"),
        (
            "time," + HEADER + "2025-06-18 14:30,A,AX 1600I,cancel,\n2025-06-18 14:30,A,AX 1600I,exercise,4\n"
            "2025-06-18 14:00,A,AX 1600I,exercise,2\n",
            "either may be first",
        ),
    ],
)
def test_a_doubtful_instruction_is_refused(command, content, error):
    with pytest.raises(CierreError) as raised:
        command("instructions", content, "--at", AT)
    assert error in str(raised.value)


@pytest.mark.parametrize("date", ["2025-06-18", "2025-06-18 00:00:00"])
def test_a_date_alone_does_not_beat_the_cut_off(command, sent, date):
    content = f"date,{HEADER}{date},A,AX 1600I,exercise,4\n"
    with pytest.raises(CierreError, match="decides the cut-off"):
        command("instructions", content)
    assert sent(("2025-06-18T15:15", content)) == (4, [])
    assert sent(("2025-06-18T15:16", content)) == (0, ["too_late"])


def test_two_like_rows_both_count_and_a_second_import_adds_nothing(sent):
    twice = sheet("exercise,4", "exercise,4")
    assert sent((AT, twice), (AT, twice)) == (8, [])
    assert sent((AT, twice), ("2025-06-18T14:05", twice)) == (8, ["instruction_id_reused"] * 2)
    assert sent((AT, twice), ("2025-06-19T09:00", twice)) == (8, ["instruction_id_reused"] * 2)


def test_a_further_sheet_counts_if_it_has_times_and_is_warned_of_if_not(command, sent):
    sheets = [
        (AT, f"time,{HEADER.strip()},Type,Strike,Expiry\n2025-06-18 {time},A,AX 1600I,exercise,3,Call,16,2025-09-19\n")
        for time in ("14:00", "14:30")
    ]
    assert sent(*sheets, *sheets) == (6, [])
    assert "counts as a repeat, not as more" in command("instructions", sheet("exercise,3"), "--at", AT)[1]


def test_dated_sheets_of_two_days_both_count(sent):
    days = [(f"{day}T14:00", f"date,{HEADER}{day},A,AX 1600I,exercise,4\n") for day in ("2025-06-18", "2025-06-19")]
    assert sent(*days) == (8, [])


def test_a_corrected_sheet_is_rejected_and_one_with_ids_corrects_it_once_however_often_it_is_sent(sent):
    first = AT, sheet("exercise,5", "exercise,3")
    assert sent(first, ("2025-06-18T14:05", sheet("exercise,5", "exercise,2"))) == (8, ["instruction_id_reused"] * 2)
    correction = f"id,{HEADER}sheet-2,A,AX 1600I,cancel,\nnew,A,AX 1600I,exercise,2\n"
    assert sent(first, ("2025-06-18T14:05", correction), ("2025-06-18T14:09", correction))[0] == 7
    assert sent(first, ("2025-06-18T14:05", correction), ("2025-06-19T10:00", correction))[0] == 7


@pytest.mark.parametrize(("wrong", "code"), [("exercise,300", "exceeds_position"), (None, None)])
def test_cancelling_an_instruction_that_was_never_accepted_leaves_the_others(sent, wrong, code):
    first = f"id,{HEADER}F1,A,AX 1600I,exercise,2\n" + (f"F2,A,AX 1600I,{wrong}\n" if wrong else "")
    correction = f"id,{HEADER}F2,A,AX 1600I,cancel,\nF3,A,AX 1600I,exercise,3\n"
    codes = [*filter(None, [code, "unknown_instruction"])]
    assert sent((AT, first), ("2025-06-18T14:05", correction)) == (5, codes)


def test_a_cancellation_that_overtakes_its_instruction_still_cancels_it_alone(sent):
    first = f"id,{HEADER}F1,A,AX 1600I,exercise,2\nF2,A,AX 1600I,exercise,3\n"
    assert sent(("2025-06-18T14:05", f"id,{HEADER}F2,A,AX 1600I,cancel,\n"), (AT, first))[0] == 2


def test_a_sheet_with_no_ids_that_is_corrected_after_its_exercise_does_not_exercise_again(sent):
    assert sent((AT, sheet("exercise,2")), ("2025-06-19T09:00", sheet("exercise,3"))) == (2, ["instruction_id_reused"])


def test_an_id_serves_once_even_after_its_exercise_or_its_cancellation(sent):
    first, changed, cancel = (f"id,{HEADER}F1,A,AX 1600I,{row}\n" for row in ("exercise,4", "exercise,5", "cancel,"))
    assert sent((AT, first), ("2025-06-19T09:00", changed)) == (4, ["instruction_id_reused"])
    assert sent((AT, first), (AT, cancel), ("2025-06-18T14:05", changed)) == (0, ["instruction_id_reused"])


def test_a_late_position_does_not_bring_back_a_rejected_instruction_that_was_cancelled(command, tmp_path):
    rows, _ = command("instructions", f"id,{HEADER}F1,A,AX 1600I,exercise,60\nF1,A,AX 1600I,cancel,\n", "--at", AT)
    late = [
        BOOK[1] | {"ts": "2025-06-18T08:00:00-06:00", "long": 60},
        BOOK[2] | {"ts": "2025-06-18T08:00:00-06:00", "short": 60},
    ]
    for given, exercised in ((rows, False), (rows[:1], True)):
        (path := tmp_path / "day.jsonl").write_text("".join(json.dumps(each) + "\n" for each in [*BOOK, *given, *late]))
        outputs = replay(path, until=dt.datetime.fromisoformat("2025-06-19T18:00-06:00"))
        assert any(isinstance(each, ExerciseNotice) for each in outputs) == exercised


def test_a_note_that_replaces_a_row_is_refused_until_a_cancel_row_does_that(command):
    content = f"id,{HEADER.strip()},Notas\nF1,A,AX 1600I,exercise,4,\nF2,A,AX 1600I,exercise,3,Sustituye a F1\n"
    with pytest.raises(CierreError, match=r"Add a `cancel` row .* Then pass --ignore Notas"):
        command("instructions", content, "--at", AT)
    messages, _ = command("instructions", content + "F1,A,AX 1600I,cancel,,\n", "--at", AT, "--ignore", "Notas")
    assert [(each["instruction_id"], each["action"]) for each in messages][1:] == [("F2", "exercise"), ("F1", "cancel")]


def test_a_cancellation_that_is_rejected_as_older_than_its_instruction_leaves_it(sent):
    given, cancel = (f"id,{HEADER}F1,A,AX 1600I,{row}\n" for row in ("exercise,4", "cancel,"))
    assert sent(("2025-06-18T14:05", given), (AT, cancel)) == (4, ["unknown_instruction"])


def test_a_cancellation_of_a_part_is_rejected_and_its_advice_leaves_the_rest(command, tmp_path):
    rows = "F1,A,AX 1600I,exercise,8\nF1,A,AX 1600I,cancel,\nF2,A,AX 1600I,exercise,6\n"
    (given, cancel, rest), _ = command("instructions", f"id,{HEADER}{rows}", "--at", AT)
    for advised, exercised in (([], 8), ([cancel, rest], 6)):
        messages = [*BOOK, given, cancel | {"quantity": 2}, *advised]
        (path := tmp_path / "day.jsonl").write_text("".join(json.dumps(each) + "\n" for each in messages))
        outputs = [*replay(path, until=dt.datetime.fromisoformat("2025-06-19T18:00-06:00"))]
        assert [each.code for each in outputs if isinstance(each, Reject)] == ["invalid_instruction"]
        assert {each.quantity for each in outputs if isinstance(each, ExerciseNotice)} == {exercised}


def test_resending_a_sheet_does_not_revive_a_rejected_row_beside_its_replacement(command, tmp_path):
    rows, _ = command("instructions", f"id,{HEADER}F1,A,AX 1600I,exercise,54\nF2,A,AX 1600I,exercise,50\n", "--at", AT)
    stamp = {"ts": "2025-06-18T08:00:00-06:00"}
    messages = [*BOOK, *rows, BOOK[1] | stamp | {"long": 200}, BOOK[2] | stamp | {"short": 200}, *rows]
    (path := tmp_path / "day.jsonl").write_text("".join(json.dumps(each) + "\n" for each in messages))
    outputs = [*replay(path, until=dt.datetime.fromisoformat("2025-06-19T18:00-06:00"))]
    assert [each.code for each in outputs if isinstance(each, Reject)] == ["exceeds_position", "instruction_id_reused"]
    assert {each.quantity for each in outputs if isinstance(each, ExerciseNotice)} == {50}


def test_a_further_instruction_under_one_id_is_rejected_until_it_has_its_own(sent):
    first, own = (f"id,{HEADER}{name},A,AX 1600I,exercise,4\n" for name in "12")
    later = "2025-06-18T14:30"
    assert sent((AT, first), (later, first), (later, own)) == (8, ["instruction_id_reused"])


def test_a_rejected_row_that_is_cancelled_as_advised_is_not_reinstated_beside_its_replacement(command, tmp_path):
    sheets = {"14:00": "F1,{}exercise,60", "14:01": "F1,{}exercise,60", "14:02": "F1,{0}cancel,\nF2,{0}exercise,60"}
    messages = [*BOOK]
    for time, rows in sheets.items():
        content = f"id,{HEADER}{rows.format('A,AX 1600I,')}\n"
        messages += command("instructions", content, "--at", f"2025-06-18T{time}")[0]
    stamp = {"ts": "2025-06-18T08:00:00-06:00"}
    messages += [BOOK[1] | stamp | {"long": 200}, BOOK[2] | stamp | {"short": 200}]
    (path := tmp_path / "day.jsonl").write_text("".join(json.dumps(each) + "\n" for each in messages))
    outputs = [*replay(path, until=dt.datetime.fromisoformat("2025-06-19T18:00-06:00"))]
    first, again, cancel, _ = (each.message for each in outputs if isinstance(each, Reject))
    assert "cancel it before" in first and "cancel it before" in again and "never counts" in cancel
    assert {each.quantity for each in outputs if isinstance(each, ExerciseNotice)} == {60}


def test_a_column_that_is_not_read_is_refused_until_it_is_ignored(command):
    content = f"{HEADER.strip()},Nombre,Sucursal\nA,AX 1600I,exercise,4,Ana,Norte\n"
    with pytest.raises(CierreError, match="--ignore Sucursal"):
        command("instructions", content, "--at", AT)
    assert [each["quantity"] for each in command("instructions", content, "--at", AT, "--ignore", "Sucursal")[0]] == [4]


def test_a_worksheet_with_no_number_is_not_passed_over(command):
    book = openpyxl.Workbook()
    for page, quantity in ((book.active, "todos"), (book.create_sheet(), 4)):
        page.append(HEADER.strip().split(","))
        page.append(["A", "AX 1600I", "do not exercise", quantity])
    book.save(content := io.BytesIO())
    with pytest.raises(CierreError, match="Choose one with --sheet"):
        command("instructions", content.getvalue(), "--at", AT)


@pytest.mark.parametrize(
    ("style", "value", "error"),
    [("number_format", "0%", "not a number of contracts"), ("font", Font(strike=True), "D2.*struck through")],
)
def test_a_quantity_that_a_workbook_shows_as_a_percentage_or_struck_out_is_refused(command, style, value, error):
    book = openpyxl.Workbook()
    book.active.append(HEADER.strip().split(","))
    book.active.append(["A", "AX 1600I", "do not exercise", 1])
    setattr(book.active["D2"], style, value)
    book.save(content := io.BytesIO())
    with pytest.raises(CierreError, match=error):
        command("instructions", content.getvalue(), "--at", AT)


def test_ignoring_an_id_that_rows_share_numbers_them(command):
    content = "id," + HEADER + "1,A,AX 1600I,exercise,4\n" * 2
    messages, said = command("instructions", content, "--at", AT, "--ignore", "id")
    assert "counts again" in said
    assert [each["instruction_id"] for each in messages] == ["sheet-1", "sheet-2"]
