"""Made-up rows in the forms of vendors and of ordinary tables."""

import json

import pytest

from tests.ingest.sample_files import day, moment
from volsurf_assets.ingest import UnreadableFile, UserLayout

FIELDS = ("date", "symbol", "expiry", "strike", "option_type", "bid", "ask")
CALL = (day("2026-03-04"), "XYZ", day("2026-04-17"), 102.5, "C", 3.1, 3.3)
PUT = (*CALL[:4], "P", 4.1, 4.3)

ONE_CALL = {
    "aliases": """
        Quote Date,Ticker,Expiration Date,Strike Price,Call/Put,Offer,Best Bid
        2026-03-04,XYZ,2026-04-17,102.5,Call,3.3,3.1""",
    "OSI symbols": "date,symbol,bid,ask\n2026-03-04,XYZ   260417C00102500,3.1,3.3",
    "prefixed OSI symbols": "date,ticker,bid,ask\n2026-03-04,O:XYZ260417C00102500,3.1,3.3",
    "a type that is not the option's": """
        date,underlying,type,right,expiry,k,bid,ask
        2026-03-04,XYZ,option,C,2026-04-17,102.5,3.1,3.3""",
    "a broker's own symbols": """
        date,symbol,expiry,strike,type,bid,ask
        2026-03-04,XYZ 04/17/2026 102.50 C,2026-04-17,102.5,C,3.1,3.3""",
    "strikes that the symbols show to be times 1000": """
        date,contract,strike,bid,ask
        2026-03-04,XYZ260417C00102500,102500,3.1,3.3""",
    "OptionMetrics": """
        secid,date,symbol,exdate,cp_flag,strike_price,best_bid,best_offer
        1,20260304,XYZ 260417C102500,20260417,C,102500,3.1,3.3""",
    "OptionMetrics, with strikes already divided": """
        secid,date,symbol,exdate,cp_flag,strike_price,best_bid,best_offer
        1,20260304,XYZ 260417C102500,20260417,C,102.5,3.1,3.3""",
    "OptionMetrics, with symbols of before 2010": """
        secid,date,symbol,exdate,cp_flag,strike_price,best_bid,best_offer,root
        1,04MAR2026,QAA.DT,17APR2026,C,102500,3.1,3.3,QAA""",
    "OptionMetrics, with labels": (
        "The Date of this Price;Expiration Date of the Option;C=Call, P=Put;"
        "Strike Price of the Option Times 1000;Highest Closing Bid Across All Exchanges;"
        "Lowest  Closing Ask Across All Exchanges;Ticker Symbol\n"
        "2026-03-04;2026-04-17;C;102500;3.1;3.3;XYZ"
    ),
    "DataShop at 15:45": """
        underlying_symbol,quote_date,root,expiration,strike,option_type,close,bid_1545,ask_1545
        XYZ,2026-03-04,XYZ,2026-04-17,102.500,C,9,3.1,3.3""",
    "historicaloptiondata": (
        "UnderlyingSymbol,UnderlyingPrice,OptionSymbol,Type,Expiration, DataDate,Strike,Last,Bid,"
        "Ask,OpenInterest\nXYZ,101,XYZ260417C00102500,call,04/17/2026,03/04/2026,102.5,9,3.1,3.3,5"
    ),
}
CALL_AND_PUT = {
    "ordinary": """
        date,expiry,call_bid,call_ask,strike,put_bid,put_ask
        2026-03-04,2026-04-17,3.1,3.3,102.5,4.1,4.3""",
    "facts above the header": """
        Date: 2026-03-04
        Expiry: 2026-04-17
        Bid Call,Ask Call,Strike,Bid Put,Ask Put
        3.1,3.3,102.5,4.1,4.3""",
    "ORATS": """
        ticker,stkPx,expirDate,strike,cBidPx,cValue,cAskPx,pBidPx,pAskPx,spot_px,trade_date
        XYZ,101,4/17/2026,102.5,3.1,3.2,3.3,4.1,4.3,,3/4/2026""",
    "Cboe before 2019": """
        XYZ (XYZ CORP),101.0,+0.5,
        Mar 04 2026 @ 17:12 ET,
        Calls,Last Sale,Net,Bid,Ask,Vol,Open Int,Puts,Last Sale,Net,Bid,Ask,Vol,Open Int,
        26 Apr 102.50 (XYZ2617D102.5),0,0,3.1,3.3,0,0,26 Apr 102.50 (XYZ2617P102.5),0,0,4.1,4.3,0,0,
        26 Apr 102.50 (XYZ2617D102.5-E),0,0,3,4,0,0,26 Apr 102.50 (XYZ2617P102.5-E),0,0,4,5,0,0,""",
    "JSON by side": json.dumps(
        {"symbol": "XYZ", "date": "2026-03-04", "expiration": "2026-04-17"}
        | {"calls": [{"strike": 102.5, "bid": 3.1, "ask": 3.3}]}
        | {"puts": [{"strike": 102.5, "bid": 4.1, "ask": 4.3}]}
    ),
}


@pytest.mark.parametrize("form", ONE_CALL)
def test_a_row_gives_its_quote(load, form):
    assert load(ONE_CALL[form], "xyz_options.csv").columns(*FIELDS) == [CALL]


@pytest.mark.parametrize("form", CALL_AND_PUT)
def test_a_row_gives_its_call_and_put(load, form):
    assert load(CALL_AND_PUT[form], "xyz_options.csv").columns(*FIELDS) == [CALL, PUT]


def cboe_table(stamp):
    return f"""
        XYZ Corp,Last: 101,Change: 1
        {stamp},Bid: 100,Ask: 102,Size: 1*1,Volume: 0
        Calls,Bid,Ask,Volume,Open Interest,Puts,Bid,Ask,Volume,Open Interest
        XYZ260417C00102500,3.1,3.3,0,0,XYZ260417P00102500,4.1,4.3,0,0"""


@pytest.mark.parametrize(
    "stamp",
    [
        "Date: March 4, 2026 at 2:48\u202fPM EST",
        "Date: 4. März 2026 um 14:48 GMT-5",
        "Date: 4 mars 2026 à 20:48 UTC+1",
        '"Date: 4 de marzo de 2026, 2:48 p.\xa0m. GMT-5"',
        "Date: 2026年3月5日 GMT+8 03:48",
    ],
)
def test_cboes_stamp_is_read_in_the_browsers_locale(load, stamp):
    found = load(cboe_table(stamp))
    assert found.columns("quote_time", "spot") == [(moment("2026-03-04 14:48"), 101)] * 2


@pytest.mark.parametrize("stamp", ["2026年3月4日 GMT-5 下午2:48", "4 marca 2026 14:48 GMT-5"])
def test_a_stamp_in_an_unknown_language_needs_the_date(load, stamp):
    with pytest.raises(UnreadableFile, match=r"time of the download.*--date"):
        load(cboe_table(stamp))
    assert load(cboe_table(stamp), date=day("2026-03-04")).columns(*FIELDS) == [CALL, PUT]


def test_the_spot_of_an_index_is_not_oratss_forward(load):
    found = load("""
        ticker,stkPx,expirDate,strike,cBidPx,cAskPx,pBidPx,pAskPx,spot_px,trade_date
        SPX,5050,2026-06-18,5000,150,151,100,101,5001,2026-03-04
        XYZ,101,2026-06-18,100,5,6,4,5,,2026-03-04""")
    assert found.columns("spot") == [5001, 5001, 101, 101]


def test_a_flagged_contract_is_kept_only_where_its_root_will_have_it_rejected(load):
    found = load("""
        ticker,date,symbol,exdate,cp_flag,strike_price,best_bid,best_offer,ss_flag
        XYZ,20260304,XYZ1 260417C100000,20260417,C,100000,3.1,3.3,1
        XYZ,20260304,QAA.DT,20260417,C,100000,3.1,3.3,1""")
    assert found.columns("symbol", "root") == [("XYZ", "XYZ1")]
    assert [row["reason"] for row in found.unreadable] == ["an adjusted contract, by its ss_flag"]


def test_settlement_prices_need_no_bid_and_ask(load):
    found = load("""
        Date;Product;Expiry;Call/Put;Strike price;Underlying closing price;Daily settlem. price
        04.03.2026;OESX;17.04.2026;Put;5.400,00;5.512,34;88,70""")
    fields = ("symbol", "root", "strike", "spot", "price", "bid", "ask")
    assert found.columns(*fields) == [("SX5E", "OESX", 5400, 5512.34, 88.7, None, None)]


@pytest.mark.parametrize("column", ["settlement", "settle", "price", "mid", "last"])
def test_a_single_price_goes_by_many_names(load, column):
    found = load(f"date,contract,{column}\n2026-03-04,XYZ260417C00102500,3.2")
    assert found.columns("price", "settlement") == [(3.2, None)]


def test_prices_in_columns_named_call_and_put(load):
    found = load("Date,Strike,Call,Maturity,Put\n2026-03-04,100,3.2,2026-04-17,4.2", symbol="XYZ")
    assert found.columns("option_type", "price") == [("C", 3.2), ("P", 4.2)]


def test_trades_are_told_from_quotes(load):
    found = load("trade_time,contract,price,size\n2026-03-04T15:00:01Z,XYZ260417C00102500,3.2,7")
    assert found.kind == "trades"
    assert found.columns("trade_time", "price", "size") == [(moment("2026-03-04 10:00:01"), 3.2, 7)]


@pytest.mark.parametrize(
    "text",
    [
        "date,symbol,close\n2026-03-04,^GSPC,5001.5",
        "Date,Open,Close,Adj Close\n2026-03-04,4990,5001.5,4000",
        "Price,Close,High\nTicker,^GSPC,^GSPC\nDate,,\n2026-03-04,5001.5,5010",
        "observation_date,SP500\n2026-03-03,\n2026-03-04,5001.5",
        "secid,date,close\n1,20260304,-5001.5",
    ],
)
def test_closes(load, text):
    found = load(text, "spx.csv")
    assert found.columns("date", "symbol", "close") == [(day("2026-03-04"), "SPX", 5001.5)]
    assert found.unreadable == []


def test_a_mapping_supplies_columns_constants_and_units(load):
    mapping = UserLayout(
        {"time": "Stand", "expiry": "Verfall", "strike": "Basis", "bid": "Geld", "ask": "Brief"},
        constants={"symbol": "XYZ", "option_type": "call", "exercise": "european"},
        timezone="Europe/Berlin",
        date_order="dmy",
        decimal_mark=",",
        strike_divisor=100,
    )
    text = "Stand;Verfall;Basis;Geld;Brief\n04.03.2026 17:00;2026-04-17;10.250;3,100;3,300"
    with pytest.raises(UnreadableFile, match=r"\[layouts.NAME\]"):
        load(text)
    found = load(text, layouts={"bank": mapping})
    assert (found.layout, found.columns(*FIELDS)) == ("bank", [CALL])
    assert found.columns("exercise", "quote_time") == [("european", moment("2026-03-04 11:00"))]


def test_a_mapping_names_a_field_that_does_not_exist():
    with pytest.raises(ValueError, match="'strik' is not a field"):
        UserLayout({"strik": "K"})
