-- François et al. (2022), table 1: index volatilities out of the money, by M = ln(F/K)/sqrt(tau)
-- and by days to expiry. It needs no method.
with quotes as (
    select
        symbol, iv, -ln(moneyness) / sqrt(tau) as m, expiry - date as days,
        case
            when m <= -0.2 then 'M <= -0.2'
            when m <= 0 then '-0.2 < M <= 0'
            when m <= 0.2 then '0 < M <= 0.2'
            when m <= 0.8 then '0.2 < M <= 0.8'
            else 'M > 0.8'
        end as side,
        case
            when days <= 30 then '0-30'
            when days <= 90 then '30-90'
            when days <= 180 then '90-180'
            when days <= 365 then '180-365'
            else '365+'
        end as term
    from clean_quotes
    where is_otm and symbol in (select symbol from underlyings where asset_class = 'index')
)
select
    symbol,
    coalesce(side, 'all') as moneyness_bucket,
    coalesce(term, 'all') as days_bucket,
    avg(iv) as mean_iv,
    stddev(iv) as sd_iv,
    count(*) as n
from quotes
group by symbol, grouping sets ((side), (term), ())
order by symbol, grouping(side, term), if(term is null, min(m), min(days));
