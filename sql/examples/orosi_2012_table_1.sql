-- Orosi (2012), table 1: the number of index calls by M = K/S - 1 and days to expiry. It needs no
-- method.
with calls as (
    select
        symbol, strike / coalesce(spot, forward) - 1 as m, expiry - date as days,
        case
            when m < -0.05 then '-0.1 to -0.05'
            when m < -0.025 then '-0.05 to -0.025'
            when m < 0 then '-0.025 to 0'
            when m < 0.025 then '0 to 0.025'
            when m < 0.05 then '0.025 to 0.05'
            else '0.05 to 0.1'
        end as bucket
    from clean_quotes
    where option_type = 'C' and abs(m) <= 0.1
        and symbol in (select symbol from underlyings where asset_class = 'index')
)
select
    symbol,
    coalesce(bucket, 'all') as moneyness_bucket,
    count(*) filter (days < 30) as under_30_days,
    count(*) filter (days between 30 and 90) as to_90_days,
    count(*) filter (days between 91 and 180) as to_180_days,
    count(*) filter (days > 180) as over_180_days,
    count(*) as n
from calls
group by symbol, rollup (bucket)
order by symbol, grouping(bucket), min(m);
