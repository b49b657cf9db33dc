"""The vendors' layouts, in the order in which they are tried."""

from volsurf_assets.ingest.layout import Exclusion, Layout

LAYOUTS = (
    Layout(
        "optionmetrics",
        "quotes",
        ("date", "exdate", "cp_flag", "strike_price"),
        # am_set_flag is not used: it describes the security, so it would make SPXW settle AM.
        {"symbol": "ticker", "contract": "symbol", "settlement": "am_settlement", "price": None},
        strike_divisor=1000,
        exclusions=(Exclusion("ss_flag", (1,), "an adjusted contract, by its ss_flag"),),
    ),
    Layout("optionmetrics_closes", "closes", ("secid", "date", "close"), has_signed_closes=True),
    Layout("crsp_closes", "closes", ("permno", "date", "prc"), has_signed_closes=True),
    Layout("optionmetrics_rates", "rates", ("date", "days", "rate")),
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
            is_ordered=True,
            has_cboe_title=True,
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
        {"date": "tradeDate", "time": "quoteDate"},
        timezone="UTC",
    ),
    Layout(
        "ivolatility",
        "quotes",
        ("option_symbol", "option_expiration", "call/put", "stock_price_close"),
        {"price": None, "settlement": None},
    ),
    Layout("historical_option_data", "quotes", ("underlying", "underlying_last", "optionroot")),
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
