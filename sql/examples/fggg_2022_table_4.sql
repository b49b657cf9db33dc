-- François et al. (2022), table 4: an index's moments on the last date, summed over the quotes
-- (method `quotes`, the paper's column A) and integrated over each surface (column C). For column
-- B, keep to the quoted range with moments.lower = moments.upper = 0.01. Run five_factor.
with quotes as (
    -- The trapezoid rule in the strike, over Bakshi, Kapadia and Madan's integrands.
    select
        date, symbol, expiry, settlement, tau, ln(moneyness) as k,
        mid / discount / strike ** 2
            * (lead(strike, 1, strike) over smile - lag(strike, 1, strike) over smile) / 2 as weight
    from clean_quotes
    where is_otm and date = (select max(date) from underlyings where asset_class = 'index')
        and symbol in (select symbol from underlyings where asset_class = 'index')
    window smile as (partition by symbol, expiry, settlement order by strike)
),

raw_moments as (
    select
        date, symbol, expiry, settlement, tau,
        count(*) as n_quotes,
        -sum(weight) as m1,
        sum(weight * 2 * (1 - k)) as m2,
        sum(weight * (6 * k - 3 * k ** 2)) as m3,
        sum(weight * (12 * k ** 2 - 4 * k ** 3)) as m4,
        if(m2 > m1 ** 2, m2 - m1 ** 2, null) as variance
    from quotes
    group by date, symbol, expiry, settlement, tau
)

select
    date, symbol, expiry, settlement, n_quotes, 'quotes' as method,
    100 * sqrt(-2 * m1 / tau) as vix,
    (m3 - 3 * m1 * m2 + 2 * m1 ** 3) / variance ** 1.5 as skewness,
    (m4 - 4 * m1 * m3 + 6 * m1 ** 2 * m2 - 3 * m1 ** 4) / variance ** 2 as kurtosis
from raw_moments
union all
select date, symbol, expiry, settlement, n_quotes, method, 100 * swap_volatility, skewness, kurtosis
from raw_moments
join moments using (date, symbol, expiry, settlement)
order by symbol, expiry, settlement, method;
