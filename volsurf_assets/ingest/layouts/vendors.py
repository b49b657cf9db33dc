"""The vendors' layouts, in the order in which they are tried."""

from dataclasses import replace

from volsurf_assets.ingest.layouts.layout import Exclusion, Layout, Selection

_OPTIONMETRICS = Layout(
    "optionmetrics",
    "quotes",
    ("date", "exdate", "cp_flag", "strike_price"),
    # am_set_flag is not used: it describes the security, so it would make SPXW settle AM.
    {"symbol": "ticker", "contract": "symbol", "settlement": "am_settlement", "price": None},
    strike_divisor=1000,
    has_short_symbols=True,
    exclusions=(Exclusion("ss_flag", (1,), "an adjusted contract, by its ss_flag", True),),
)
_WRDS_LABELS = {
    "date": "The Date of this Price",
    "expiry": "Expiration Date of the Option",
    "option_type": "C=Call, P=Put",
    "strike": "Strike Price of the Option Times 1000",
    "bid": "Highest Closing Bid Across All Exchanges",
    "ask": "Lowest Closing Ask Across All Exchanges",
}
"""WRDS heads a spreadsheet's columns with their labels."""
# For an index, ORATS's stock price is each expiry's forward; for a stock, its spot may be empty.
_ORATS_SPOT = {"spot": "spotPrice", "spot_bid": "stockPrice", "spot_ask": "stockPrice"}
_ORATS_FILE_SPOT = {"spot": "spot_px", "spot_bid": "stkPx", "spot_ask": "stkPx"}

LAYOUTS = (
    _OPTIONMETRICS,
    replace(
        _OPTIONMETRICS,
        signature=tuple(_WRDS_LABELS.values()),
        columns=_WRDS_LABELS
        | {
            "open_interest": "Open Interest for the Option",
            "settlement": "AM Settlement Flag",
            "exercise": "(A)merican, (E)uropean, or ?",
        },
    ),
    replace(_OPTIONMETRICS, signature=("SecurityID", "Expiration", "CallPut", "BestOffer")),
    Layout("optionmetrics_closes", "closes", ("secid", "date", "close"), has_signed_closes=True),
    Layout("crsp_closes", "closes", ("permno", "date", "prc"), has_signed_closes=True),
    Layout("fred_closes", "closes", ("SP500",), {"close": "SP500"}, {"symbol": "SPX"}),
    Layout("optionmetrics_rates", "rates", ("date", "days", "rate")),
    Layout(
        "optionmetrics_yields",
        "dividend_yields",
        ("secid", "date", "rate"),
        {"dividend_yield": "rate"},
    ),
    Layout(
        "optionmetrics_dividends",
        "dividends",
        ("ex_date", "amount", "distr_type"),
        selections=(
            # The strikes are adjusted for any other distribution, so it moves no option's price.
            Selection("distr_type", r"1(\.0)?", "distributions that are not regular dividends"),
            Selection("cancel_flag", r"(0(\.0)?)?", "cancelled dividends"),
        ),
    ),
    Layout(
        "cboe_datashop_trades",
        "trades",
        ("quote_datetime", "trade_size", "trade_price", "trade_condition_id"),
        {"date": None},
        zero_is_missing=True,
        exclusions=(
            Exclusion("canceled_trade_condition_id", (1,), "a trade that was later cancelled"),
            Exclusion("canceled_trade_condition_id", (2,), "the cancellation of a trade"),
            Exclusion("trade_condition_id", (40, 41, 42, 43, 44), "the cancellation of a trade"),
        ),
    ),
    Layout(
        "cboe_datashop_eod",
        "quotes",
        ("quote_date", "bid_eod", "ask_eod"),
        {"bid": "bid_eod", "ask": "ask_eod"},
        zero_is_missing=True,
    ),
    Layout(
        "cboe_datashop_1545",
        "quotes",
        ("quote_date", "bid_1545", "ask_1545"),
        {
            "bid": "bid_1545",
            "ask": "ask_1545",
            "spot": "active_underlying_price_1545",
            "spot_bid": "underlying_bid_1545",
            "spot_ask": "underlying_ask_1545",
        },
        {"time": "15:45"},
        zero_is_missing=True,
    ),
    Layout(
        "cboe_datashop_intervals",
        "quotes",
        ("underlying_symbol", "quote_datetime", "root", "bid", "ask"),
        has_live_times=True,
        zero_is_missing=True,
    ),
    *(
        Layout(
            "cboe_table",
            "quotes",
            ("Calls", "Bid", "Ask", volume, interest, "Puts", "Bid.1", "Ask.1"),
            {
                "call_contract": "Calls",
                "call_bid": "Bid",
                "call_ask": "Ask",
                "call_volume": volume,
                "call_open_interest": interest,
                "put_contract": "Puts",
                "put_bid": "Bid.1",
                "put_ask": "Ask.1",
                "put_volume": f"{volume}.1",
                "put_open_interest": f"{interest}.1",
            },
            is_cboe_table=True,
        )
        for volume, interest in (("Volume", "Open Interest"), ("Vol", "Open Int"))
    ),
    Layout("cboe_json", "quotes", ("option", "bid", "timestamp", "current_price"), timezone="UTC"),
    Layout(
        "optionsdx",
        "quotes",
        ("QUOTE_READTIME", "EXPIRE_DATE", "C_BID", "P_BID"),
        {"time": "QUOTE_READTIME"},
    ),
    Layout(
        "orats",
        "quotes",
        ("tradeDate", "expirDate", "callBidPrice", "putBidPrice"),
        {"date": "tradeDate", "time": "quoteDate", **_ORATS_SPOT},
        timezone="UTC",
    ),
    Layout("orats", "quotes", ("stkPx", "expirDate", "cBidPx", "pBidPx"), _ORATS_FILE_SPOT),
    Layout(
        "ivolatility",
        "quotes",
        ("option_symbol", "option_expiration", "call/put", "stock_price_close"),
        {"price": None, "settlement": None},
    ),
    Layout("historical_option_data", "quotes", ("underlying", "underlying_last", "optionroot")),
    Layout("historical_option_data", "quotes", ("UnderlyingSymbol", "DataDate", "OpenInterest")),
    Layout(
        "yfinance",
        "quotes",
        ("contractSymbol", "lastTradeDate", "strike"),
        {"last_trade": "lastTradeDate"},
    ),
)

NOT_INPUTS = {
    ("days", "delta", "impl_volatility"): (
        "this is OptionMetrics' fitted surface (vsurfd), which is not an input; export the option "
        "prices (opprcd), from which the table surface_grid gives the same grid"
    ),
    ("days", "forward_price", "impl_volatility"): (
        "these are OptionMetrics' standardised options (stdopd), which are not an input; "
        "export the option prices (opprcd)"
    ),
}
"""Tables that users may take for quotes, by their signatures."""
