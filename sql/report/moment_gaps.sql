-- How far apart the highest and the lowest method are on a typical symbol and date.
select
    coalesce(asset_class, 'all') as asset_class, count(*) as n,
    median(volatility_gap) as volatility_gap, median(skewness_gap) as skewness_gap
from (
    select
        date, symbol, asset_class,
        max(volatility) - min(volatility) as volatility_gap,
        max(skewness) - min(skewness) as skewness_gap
    from month_moments
    group by all
)
group by rollup (asset_class)
having count(*) > 0
order by all;
