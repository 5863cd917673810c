"""A system too large to draw: the 4,756 US banks. Nothing may be cut off without a word."""

import pandas as pd
from playwright.sync_api import expect

import knockon


def test_a_large_system_is_grouped_paged_and_downloaded_whole(visit, service, database, shared):
    analyst = visit(service.writer)
    page = analyst.page
    files = sorted((shared / "data" / "ffiec_call" / "20221231").iterdir())
    page.locator("input[name=files]").set_input_files(files)
    analyst.field("Dataset name").fill("us")
    analyst.keys("How to read the files")
    analyst.field("Settings").fill("holdings=false")  # nothing here reads them, and they are slow
    analyst.press("Load")
    expect(analyst.figure("Institutions")).to_have_text("4,756")
    expect(analyst.table("Totals")).to_contain_text("USD thousand")

    expect(analyst.field("Method")).to_have_value("min-density")
    analyst.press("Estimate")
    system = database.dataset("us").pull()
    banks = system.institutions
    assert analyst.drawn() == banks["state"].nunique(dropna=False)
    analyst.click_node("TX")
    analyst.follow("Show its institutions")
    texan = (banks["state"] == "TX").sum()
    expect(page.locator(".coverage")).to_contain_text(f"Showing 120 of {texan} institutions")

    analyst.tab("Rankings")
    largest = banks.loc[banks["total_assets"].idxmax()]
    assert analyst.rows("Rankings")[0][1] == largest["name"]
    expect(page.get_by_text("1–15 of 4,756")).to_be_visible()  # noqa: RUF001

    analyst.tab("Stress tests")
    analyst.pick("Institutions that fail", "jpmorgan")
    analyst.field("Loss for everyone, in % of external assets").fill("5")
    analyst.choose("Model", "furfine")
    analyst.press("Run the stress test")
    result = knockon.simulate(system, "furfine", fail=[largest["id"]], fraction=0.05)
    expect(analyst.figure("Defaults")).to_have_text(f"{result.defaults:,}")
    expect(page.locator(".coverage")).to_contain_text(f"120 of the {result.defaults:,} defaults")
    analyst.press(f"Show the other {result.defaults - 50:,}")
    expect(page.locator(".choices li")).to_have_count(result.defaults)

    saved = pd.read_csv(analyst.download("Download Outcomes as CSV"))
    assert (len(saved), saved["defaulted"].sum()) == (4756, result.defaults)
    cypher = "MATCH (i:Institution {dataset: $dataset, defaulted: true}) RETURN i.id AS id"
    stored = database.dataset("us").query(cypher)
    assert sorted(stored["id"]) == sorted(saved["id"][saved["defaulted"]].astype(str))

    cancel_long_work_after_a_reload(analyst)
    assert service.client(service.reader).get("/jobs").json()[0]["state"] == "cancelled"


def cancel_long_work_after_a_reload(analyst):
    page = analyst.page
    analyst.tab("Rankings")
    analyst.choose("Method", "shapley")
    analyst.field("Loss for everyone, in % of external assets").fill("5")
    page.get_by_role("button", name="Compute").click()
    expect(page.get_by_role("button", name="Cancel")).to_be_enabled()
    page.reload()
    expect(page.get_by_role("progressbar")).to_be_visible()
    analyst.press("Cancel")
    expect(page.get_by_role("alert")).to_contain_text("Cancelled")
