-- Ulrich and Walther (2020), table 1: the size of each symbol's sample of quotes and of trades.
-- It needs no method.
with prices as (
    select 'quotes' as source, symbol, date, expiry, settlement, strike, moneyness
    from clean_quotes
    union all
    select 'trades', symbol, date, expiry, settlement, strike, moneyness
    from trades where reason is null
)
select
    symbol, source,
    coalesce(maturity, 'all') as maturity_bucket,
    count(*) as prices,
    count(distinct smile) / count(distinct date) as maturities_per_day,
    count(distinct (smile, strike)) / count(distinct smile) as strikes_per_maturity,
    count(*) / count(distinct smile) as prices_per_maturity,
    count(*) filter (moneyness < 0.95) as left_tail,
    count(*) filter (moneyness between 0.95 and 1.05) as at_the_money,
    count(*) filter (moneyness > 1.05) as right_tail
from (
    select
        *, (date, expiry, settlement) as smile,
        case when expiry - date < 30 then 'short' when expiry - date <= 365 then 'medium' else 'long'
            end as maturity
    from prices
)
group by symbol, source, rollup (maturity)
order by symbol, source, maturity_bucket;
