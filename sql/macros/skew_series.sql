-- The skew on each date at one maturity: the 25-delta put's volatility minus the call's, that
-- difference over the at-the-money volatility, and the risk-neutral skewness.
create or replace macro skew_series(of_symbol, at_days := 30, by_method := 'arbfree') as table
select
    date, atm_iv, -risk_reversal as skew, -risk_reversal / atm_iv as relative_skew, skewness,
    is_extrapolated
from warehouse.main.risk_reversal(of_symbol, by_method := by_method)
left join (
    from warehouse.term_moments where symbol = of_symbol and method = by_method
) using (date, days)
where days = at_days
order by date;
