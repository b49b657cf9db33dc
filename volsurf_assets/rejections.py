"""Why a quote is rejected, in the words that a run and the report print."""

REASONS = {
    "bad_strike": "the strike is not a positive number",
    "adjusted_contract": "a contract adjusted for a split or merger",
    "duplicate": "another quote of the same contract is used",
    "expired": "no time is left to settlement",
    "untraded": "a price without a trade behind it",
    "no_bid": "nobody bids",
    "crossed": "the bid is above the ask",
    "no_forward": "the expiry has no forward price",
    "below_intrinsic": "priced below its exercise value",
    "above_bound": "priced above what it can ever pay",
    "no_iv": "no volatility gives its price",
    "filtered": "left out by your cleaning settings",
    "stale": "out of line with the quotes beside it",
}
