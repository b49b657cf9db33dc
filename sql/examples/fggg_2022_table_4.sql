-- François et al. (2022), table 4: an index's moments at each expiry. Estimate A sums over the
-- quotes, B integrates the surface over the same strikes, and C over the day's widest range of
-- M = ln(F/K)/sqrt(tau). Run with --paper fggg_2022.
with quotes as (
    -- The trapezoid rule in the strike, over Bakshi, Kapadia and Madan's integrands.
    select
        date, symbol, expiry, settlement, tau, ln(moneyness) as k,
        mid / discount / strike ** 2
            * (lead(strike, 1, strike) over smile - lag(strike, 1, strike) over smile) / 2 as weight
    from clean_quotes
    where is_otm and symbol in (select symbol from underlyings where asset_class = 'index')
    window smile as (partition by date, symbol, expiry, settlement order by strike)
),

raw_moments as (
    select
        date, symbol, expiry, settlement, tau,
        count(*) as n_quotes,
        -sum(weight) as m1,
        sum(weight * 2 * (1 - k)) as m2,
        sum(weight * (6 * k - 3 * k ** 2)) as m3,
        sum(weight * (12 * k ** 2 - 4 * k ** 3)) as m4,
        case when m2 > m1 ** 2 then m2 - m1 ** 2 end as variance
    from quotes
    group by date, symbol, expiry, settlement, tau
)

select
    date, symbol, expiry, settlement, n_quotes, 'A' as estimate, 'quotes' as method,
    100 * sqrt(-2 * m1 / tau) as vix,
    (m3 - 3 * m1 * m2 + 2 * m1 ** 3) / variance ** 1.5 as skewness,
    (m4 - 4 * m1 * m3 + 6 * m1 ** 2 * m2 - 3 * m1 ** 4) / variance ** 2 as kurtosis
from raw_moments
union all
select
    date, symbol, expiry, settlement, n_quotes,
    case span when 'expiry_quotes' then 'B' else 'C' end, method,
    100 * swap_volatility, skewness, kurtosis
from raw_moments
join span_moments using (date, symbol, expiry, settlement)
order by date, symbol, expiry, settlement, estimate;
