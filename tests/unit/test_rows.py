"""Totals, breakdowns, codes, negative amounts, copies, and tables beside returns."""

import shutil
import zipfile

import pandas as pd
import pytest

import knockon
from knockon import InputError
from knockon.cli.reconciliation import as_typed
from tests.tables import lent, read, said, saved, set_aside
from tests.unit import test_fire as fire

HEAD = "lender,borrower,amount"
TOTAL = "a total of other rows"
BIS = {"lender": "L_REP_CTY", "borrower": "L_CP_COUNTRY", "amount": "OBS_VALUE"}


def test_a_total_among_holdings(tmp_path):
    system = read(tmp_path, holdings="holder,asset,amount A,bund,10 A,oat,5 A,Total,15")
    assert (system.holdings["amount"].sum(), set_aside(system)) == (15, {TOTAL: 1})
    assert system.assets["id"].tolist() == ["bund", "oat"]


@pytest.mark.parametrize(
    "rows",
    [
        "A,B,1 A,C,2 A,Summe,3 B,C,4 B,Summe,4 Gesamt,Summe,7",
        "A,B,1 A,C,2 A~Total,,3 B,C,4 B~Total,,4 Grand~Total,,7",
        "A,B,1 A,C,2 Subtotal,,3 B,C,4 ,,7",
        "Totale,C,6 A,B,1 A,C,2 B,C,4",
        "A,Total~Europe,3 A,B,1 A,C,2 B,C,4",
        "A,All~countries,50 A,B,1 A,C,2 B,C,4",
        "DE,FR,3 DE,US,4 DE,5J,90 5A,US,70 DE,5C,30",
    ],
)
def test_totals_and_subtotals_among_contracts(tmp_path, rows):
    system = read(tmp_path, contracts=f"{HEAD} {rows}")
    assert lent(system) == 7
    assert system.ids.str.len().max() <= 2


def test_a_total_among_institutions_and_assets(tmp_path):
    system = read(
        tmp_path,
        institutions="id,name,equity A,a,1 B,b,2 Insgesamt,,3 ,Total,3",
        assets="id,market_size x,1 y,2 Total,3",
    )
    assert (system.ids.tolist(), len(system.assets)) == (["A", "B"], 2)


def test_a_total_that_does_not_add_up_is_asked_about(tmp_path):
    with pytest.raises(InputError, match=r"row 4: 'Total' looks like a total.*totals=drop"):
        read(tmp_path, contracts=f"{HEAD} A,B,1 A,C,2 A,Total,9")
    assert lent(knockon.read(tmp_path, settings={"totals": "drop"})) == 3
    assert lent(knockon.read(tmp_path, settings={"totals": "keep"})) == 12


def test_a_firm_may_be_called_total(tmp_path):
    assert lent(read(tmp_path, contracts=f"{HEAD} A,B,5 A,Total~SA,5")) == 10
    system = read(tmp_path, contracts=f"{HEAD} A,B,5 A,Total,5", institutions="id A B C Total")
    assert lent(system) == 10
    assert "looks like a total: Total" in said(system)
    with pytest.raises(InputError, match="also listed as an id"):
        read(tmp_path, contracts=f"{HEAD} A,B,2 A,C,3 A,Total,5")


def test_sdmx_series_are_never_added_in_silence(tmp_path):
    rows = "A,DE,US,100 B,DE,US,60 N,DE,US,40 A,DE,FR,50 B,DE,FR,30 A,DE,5J,150 A,DE,IT,NaN"
    rows = " ".join(f"{row},2024-Q4" for row in rows.split())
    saved(tmp_path, lbs=f"L_CP_SECTOR,L_REP_CTY,L_CP_COUNTRY,OBS_VALUE,TIME_PERIOD {rows}")
    with pytest.raises(
        InputError, match=r"(?s)L_CP_SECTOR \(A, B, N\).*--keep L_CP_SECTOR=A.*blank="
    ):
        knockon.read(tmp_path, columns=BIS)
    options = {"columns": BIS, "settings": {"blank": "drop"}}
    system = knockon.read(tmp_path, keep={"L_CP_SECTOR": "A"}, **options)
    assert lent(system) == 150
    assert set_aside(system) == {"not the L_CP_SECTOR to keep": 3, TOTAL: 1, "no amount": 1}
    assert (
        lent(
            knockon.read(
                tmp_path, keep={"L_CP_SECTOR": ["B", "N"]}, columns=BIS, settings={"repeats": "add"}
            )
        )
        == 130
    )


@pytest.mark.parametrize(
    ("rows", "total"),
    [
        ("A,B,9,A:~All~sectors A,B,4,B:~Banks", "A: All sectors"),
        ("A,B,9,Total A,B,4,banks", "Total"),
        ("A,B,9,x A,B,4,y A,B,5,z", "x"),
    ],
)
def test_a_column_that_holds_a_total_and_its_parts(tmp_path, rows, total):
    with pytest.raises(InputError, match=f"'{total}' in sector looks like the total"):
        read(tmp_path, contracts=f"{HEAD},sector {rows}")
    assert lent(knockon.read(tmp_path, keep={"Sector": total.partition(":")[0]})) == 9


def test_the_columns_in_which_repeated_pairs_differ_are_named(tmp_path):
    system = read(tmp_path, contracts=f"{HEAD},desk,book A,B,1,x,k A,B,2,y,k B,C,4,x,m")
    assert lent(system) == 7
    assert "differ in desk (x, y). They are added up" in said(system)


def test_keep_takes_an_institutions_contracts_with_it_and_refuses_what_is_not_there(tmp_path):
    saved(
        tmp_path,
        institutions="id,type,country A,bank,DE B,bank,DE C,bank,FR",
        contracts=f"{HEAD},type A,B,1,loan A,B,2,repo A,C,4,loan",
    )
    assert lent(knockon.read(tmp_path, keep={"country": "DE"})) == 3
    assert lent(knockon.read(tmp_path, keep={"type": "loan"})) == 5
    for keep, message in (({"county": "DE"}, "mean 'country'"), ({"country": "IT"}, "DE, FR")):
        with pytest.raises(InputError, match=message):
            knockon.read(tmp_path, keep=keep)


def test_own_codes_get_one_message_each_and_can_be_mapped(tmp_path):
    with pytest.raises(knockon.ValidationError) as refused:
        read(
            tmp_path,
            institutions="id,type A,Bank F,Fund G,Fund",
            contracts=f"{HEAD},type,currency F,A,1,CP,Euro G,A,2,CP,Euro",
        )
    assert [p.cause.rpartition(" with ")[2] for p in refused.value.problems] == [
        "--map-value type:CP=...",
        "--map-value type:Fund=...",
    ]
    values = {
        "type": {"fund": "investment_fund", "CP": "bond"},
        "currency": {"Euro": "EUR", "$": "USD"},
    }
    system = knockon.read(tmp_path, values=values)
    assert system.institutions["type"].tolist() == ["bank", "investment_fund", "investment_fund"]
    assert (set(system.contracts["type"]), system.provenance.currency) == ({"bond"}, "EUR")
    assert "changed nothing for currency:$" in said(system)
    assert as_typed(system.provenance.options)[0] == "--map-value type:fund=investment_fund"
    with pytest.raises(InputError, match="no table has a column 'kind'"):
        knockon.read(tmp_path, values=values | {"kind": {"a": "b"}})
    with pytest.raises(InputError, match="Did you mean 'investment_fund'"):
        knockon.read(tmp_path, values={"type": {"Fund": "investment_fnd"}})


def test_negative_amounts_are_refused_dropped_or_turned_round(tmp_path):
    with pytest.raises(InputError, match=r"row 3.*negative=drop.*negative=reverse"):
        read(tmp_path, contracts=f"{HEAD} A,B,10 B,C,-0.4 C,A,3")
    dropped = knockon.read(tmp_path, settings={"negative": "drop"})
    assert (lent(dropped), set_aside(dropped)) == (13, {"negative amount": 1})
    turned = knockon.read(tmp_path, settings={"negative": "reverse"})
    assert turned.contracts.loc[1, ["lender", "borrower", "amount"]].tolist() == ["C", "B", 0.4]
    assert "1 row with a negative amount, -0.4 in all, turned round" in said(turned)
    with pytest.raises(InputError, match=r"(?m)holdings.*negative=drop$"):
        read(tmp_path, {"settings": {"negative": "reverse"}}, holdings="holder,asset,amount A,x,-1")


@pytest.fixture
def returns(tmp_path):
    (tmp_path / "in").mkdir()
    fire.write(tmp_path / "in/book.json", loan=[fire.owed("1", "firm", 500)])
    return tmp_path / "in"


def test_a_file_given_again_doubles_nothing(tmp_path, returns):
    own = saved(tmp_path / "own", contracts=f"{HEAD} A,B,5")
    for folder in (own, returns):
        (file,) = folder.iterdir()
        copy = shutil.copy(file, tmp_path / f"copy{file.suffix}")
        with zipfile.ZipFile(tmp_path / "again.zip", "w") as archive:
            archive.write(file, file.name)
        for again in (copy, tmp_path / "again.zip"):
            system = knockon.read([folder, again])
            assert lent(system) == 5
            assert "a copy of" in said(system)
    (tmp_path / "link.json").symlink_to(file)
    assert lent(knockon.read([returns, file, tmp_path / "link.json"])) == 5


def test_own_tables_beside_returns_are_joined_to_them(tmp_path, returns):
    saved(tmp_path, mine="holder,asset,amount,period us,x,7,2000", more=f"{HEAD} firm,us,1")
    with pytest.raises(InputError, match="Not every table has rows of"):
        knockon.read([returns, tmp_path / "mine.csv"])
    saved(tmp_path, mine="holder,asset,amount us,x,7 us,Total,7")
    system = knockon.read([returns, tmp_path / "mine.csv", tmp_path / "more.csv"])
    assert (lent(system), system.holdings["amount"].sum()) == (6, 7)
    assert "its holdings are added to those in the returns" in said(system)
    assert any(source.startswith("mine.csv") for source in system.provenance.sources)


def test_own_tables_that_cannot_be_joined_are_refused_by_name(tmp_path, returns):
    saved(tmp_path, more=f"{HEAD} us,firm,1", exposures="who,whom,sum us,firm,1")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"a": [1]}).to_excel(book, sheet_name="Notes", index=False)
        held = pd.DataFrame({"holder": ["us"], "asset": "x", "amount": 1})
        held.to_excel(book, sheet_name="Mine", index=False)
    for name, message in (
        ("more.csv", "more.csv, row 2: the returns already have contracts for us and firm"),
        ("exposures.csv", "exposures.csv.* looks like exposures"),
        ("book.xlsx", "sheet Mine.* looks like exposures"),
    ):
        with pytest.raises(InputError, match=message):
            knockon.read([returns, tmp_path / name])


def test_options_for_rows_apply_to_returns_or_are_refused(returns):
    with pytest.raises(InputError, match="--set period is for your own tables"):
        knockon.read(returns, settings={"period": "none"})
    saved(returns, institutions="id,type,equity us,Fund,9")
    system = knockon.read(returns, values={"type": {"Fund": "hedge_fund"}}, keep={"id": "us"})
    assert (system.institutions["type"].tolist(), lent(system)) == (["hedge_fund"], 0)
    saved(returns, institutions="id,equity us,9 firm,1 Total,10")
    with pytest.raises(InputError, match="row 4, is a total"):
        knockon.read(returns)


@pytest.mark.parametrize(
    ("rows", "total"),
    [
        ("US,BE,1 US,DE,8 US,NL,2 US,Benelux,3 US,LU,0 FR,NL,4 FR,Benelux,4 FR,DE,16", 31),
        ("Belgium,US,1 Germany,US,8 Nordic~countries,US,6 Sweden,US,2 Norway,US,4", 15),
        ("EST,BEL,1 EST,USA,8 LVA,NLD,2 Baltics,BENELUX,3", 11),
    ],
)
def test_a_group_of_countries_beside_its_members(tmp_path, rows, total):
    system = read(tmp_path, contracts=f"{HEAD} {rows}")
    assert (lent(system), list(set_aside(system))) == (total, [TOTAL])


def test_a_group_of_countries_in_a_matrix_a_breakdown_or_alone(tmp_path):
    matrix = ",BE,US,NL,Benelux BE,0,1,2,2 US,4,0,8,12 NL,16,32,0,16 Benelux,16,33,2,18"
    assert lent(read(tmp_path, {"direction": "lender-to-borrower"}, contracts=matrix)) == 63
    with pytest.raises(InputError, match="'Benelux' in area looks like the total"):
        read(tmp_path, contracts=f"{HEAD},area A,B,9,Benelux A,B,4,NL")
    assert lent(read(tmp_path, contracts=f"{HEAD},area A,B,9,Benelux A,B,4,Nordics")) == 13
    system = read(tmp_path, contracts=f"{HEAD} A,EU,4 A,DE,4 B,EU,1 B,DE,2 B,FR,3")
    assert lent(system) == 14
    assert "looks like a total: EU" in said(system)


@pytest.mark.parametrize(
    ("column", "live", "ended"),
    [("status", "open", "Cancelled"), ("Trade_State", "", "repaid"), ("is_active", "Y", "N")],
)
def test_rows_that_have_ended_are_pointed_out(tmp_path, column, live, ended):
    system = read(tmp_path, contracts=f"{HEAD},{column} A,B,1,{live} A,C,2,{ended}")
    assert lent(system) == 3
    assert f"{column} is {ended} on 1 row, from row 3" in said(system)
    assert f"give --keep contracts.{column}={live}." in said(system)
    system = knockon.read(tmp_path, keep={f"contracts.{column}": live})
    assert lent(system) == 1
    assert "count like any other" not in said(system)
